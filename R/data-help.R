#' The rows of the data
#'
#' [splinemsm()] takes one row for each visit, in any order; [visits_from_spells()] and
#' [visits_from_columns()] make such rows from other layouts. Covariates hold their value from one
#' row to the next. The likelihood conditions on each subject's first row, so late entry needs an
#' [origin] only with a `duration` or a [latent] variable.
#'
#' @section Kinds of row:
#' | The subject | Is recorded by |
#' |---|---|
#' | Was seen in a state, and may have moved at any time since the last row | An ordinary row |
#' | Died at this time, from an unknown state | The state of death, with `death = TRUE` |
#' | Died at some time since the last row | The state of death, with `death = FALSE` |
#' | Was alive, in an unknown state | The code -99, or others in `cens.state` |
#' | Was not seen, but covariates changed | The code -100 |
#' | Was watched since the last row, and moved now or not at all | `TRUE` in `living.exact` |
#'
#' @section How columns are read:
#' * **States** may be numbers, a factor or text. An unnamed formula list takes numbers in
#'   ascending order and a factor in the order of its levels; text needs named transitions. States
#'   named in text are ordered as they first appear in those names, absorbing states last.
#' * **Times** may be numbers, `difftime` or `units`, which keep their unit, or `Date`, `POSIXct`
#'   and lubridate's spans, which are measured in days.
#' * **Rows at one time**, such as a visit and a death, or two exact moves, are taken to follow each
#'   other at once. They are put in an order that the transitions allow, and if several would do, in
#'   that of the data. If the data are not in order of time, the order with the most moves is taken.
#'   A message or warning says where that leaves doubt.
#' * **Flags**, such as `living.exact`, may be `TRUE` and `FALSE`, 1 and 0, or yes and no.
#' * **Rounded times.** With times in whole days or months, a stay can begin and end at the same
#'   time. If that would distort a term of time or duration, the stay is taken to last a third of
#'   the unit, with a message. Another message says if the unit is over a fifth of a mean stay,
#'   which biases the fit: then use [visits_from_rounded()].
#' * **Dropped rows.** A row with a missing id, time or state is dropped, and so is one with a
#'   missing covariate that `missing` does not fill in; a subject's last row needs no covariates. So
#'   are repeats, subjects with one row, and weights or counts of zero. One message counts them all.
#' * **Rows with no state** that lie between two rows with states are kept, if any of them changes
#'   a covariate of the model. They then count as the code -99 does: alive, in an unknown state.
#'   One is exact if the next row with a state is. The same message counts them.
#' * **Rows with the code -100** say nothing of the state, not even that the subject was alive. No
#'   outcome is read from one, it is no visit, and it is exact if the next row with a state is.
#'   [visits_from_columns()] makes them from a table of `changes`.
#' * **Doubtful values.** Labels that differ only in spaces are joined, with a message. Those that
#'   differ only in case, a full stop, the width of a letter or the encoding of an accent give a
#'   warning. So do labels such as `"."`, codes such as 999, numbers or times far outside the
#'   others, and a column `exact` that `living.exact` does not name.
#' * **Aliased terms**, which the other terms already determine, are dropped with a message.
#'
#' Anything else that cannot be right is an error that gives the subjects and row numbers.
#'
#' @section A table of counts:
#' If many subjects had the same history, give it once, with an `id` of its own and their number in
#' the column `counts`. It is copied that many times as it is read, so every result, and the time
#' and memory that it takes, is as for the full data. The copies may have 10 million rows in all, or
#' that many on each of [on_workers()]. `weights` are no substitute, as they leave the sample no
#' larger than the table.
#'
#' * Copies share their history's weight, `cluster` and [latent] `by`. Otherwise they are
#'   independent, and [bootstrap()] and [cross_validate()] draw each on its own.
#' * A result for each subject, such as [residuals()], has one for each copy, under its history's
#'   id. [model.frame()], [simulate()] and [augment()] number the copies as new ids, each with a
#'   count of 1. [decode()] keeps one row for each row of the table.
#' * Visits in `newdata` need the column too, and are copied by it. It may be left out of a
#'   `history` to predict from, and for [latent_values()], where each id is then one subject.
#'   Profiles are never copied.
#'
#' @seealso [state_pairs()], to see which moves the data show.
#' @examples
#' head(IDM_cav)
#' state_pairs(IDM_cav, PTNUM, years, state)
#' @name visit-data
NULL
