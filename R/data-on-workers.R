#' Fit to data that stay on a cluster's workers
#'
#' With `workers`, [splinemsm()] and [fmsm()] spread one fit over a cluster from the parallel
#' package. Each worker keeps its subjects, and exchanges coefficients for sums. An ordinary data
#' frame is dealt out once, and the fit is the same as a local one. `data = on_workers("name")` uses
#' a data frame that each worker already holds, so that no process holds them all. Every worker
#' needs this version of the package, and uses `no_cores` threads.
#'
#' States, levels, starting values and the prior are agreed from exact sums. Bases are built on
#' pooled summaries of each column, so they differ a little from those of the pooled rows, unless
#' you give their `knots`. So do [poly()], [scale()] and any `mean()` in a formula, and the steps of
#' `grid = "auto"`, within its accuracy. In an `outcome`, such summaries are refused.
#'
#' Socket, fork and mirai clusters all work. mirai sends a call to any free process, so its workers'
#' numbers in messages are arbitrary, and it should have no other work during a fit.
#'
#' A fit takes some tens of rounds of calls, so small ones are faster alone. R's sockets add a delay
#' to each, which `options(socketOptions = "no-delay")` removes if it is set before they open, on
#' the workers too.
#'
#' @section What leaves a worker:
#' A worker needs ten subjects, and numbers leave it only as summaries of at least ten. A least or
#' greatest value that fewer share is rounded outwards, by up to a tenth of the range.
#'
#' * **Columns.** The names of all, and the class of those in the model. For a category, the levels
#'   with their counts, however small. For numbers, the values with their counts if ten subjects
#'   have each, and otherwise the two ends and the means of up to 201 groups. The same for each
#'   variable that a formula computes, and for times of entry.
#' * **Moves.** The counts of intervals between each pair of records, however small; the total time
#'   in each state, and the exits from it; the unit to which times are rounded; and the average
#'   times of up to 100 groups of moves.
#' * **Ids.** The least and greatest. Where two workers' ranges overlap, the ids in the overlap, to
#'   find a subject who is on both. Give sites ranges of their own to avoid that.
#' * **Sums** over its subjects: cross-products of the design and outcomes, and the log-likelihood
#'   with its derivatives. Also the range of each linear predictor, and with `cluster`, the label
#'   and score of each cluster.
#' * **For a check**, the same summaries of the lengths of intervals and of follow-up, and of `by`.
#'   Then sums for each cell of its table, and Kaplan-Meier estimates at the times that are shown.
#' * **Messages and errors**, which may quote ids and values.
#'
#' This is not formal anonymity. No noise is added, a sum for a rare level or a small cluster is
#' about few subjects, and whoever can call a worker can read its rows.
#'
#' @section The fit:
#' It holds no rows, only the pooled summary of each column. It can be saved, and gives its summary,
#' plots of smooths and effects, sandwich errors and predictions without the cluster. [decode()] and
#' [logLik()] need `newdata`. Whatever else needs rows, such as [simulate()] and [bootstrap()], is
#' an error of class `splinemsm_error_rows`. Its field `traffic` counts the `rounds` of calls and
#' their `bytes`.
#'
#' [markov_test()], [fit_test()] and [prevalence()] take `workers`: any cluster that holds the same
#' rows under the same name. Other rows are an error. Periods and thirds are cut at pooled
#' summaries, so they differ a little from those of the pooled rows. Each group of `by` needs ten
#' subjects on each worker that has it. In `prevalence()`, a worker is left out at times when fewer
#' than ten of its subjects count.
#'
#' An error in the data has the fields `worker` and `rows`. A lost worker, or one without this
#' version, is an error of class `splinemsm_error_workers`. Once the search has begun, its field
#' `coefficients` can be given as `params.0`, to resume. An interrupt takes effect when the workers
#' have finished their current call. However a fit ends, it leaves nothing on them.
#'
#' @param name A string: the name of a data frame in each worker's global environment.
#' @return A marker of class `"splinemsm_on_workers"`, to give as `data`.
#' @examples
#' \donttest{
#' cluster <- parallel::makeCluster(2)
#' sites <- split(IDM_cav, IDM_cav$PTNUM > 100400)
#' parallel::clusterApply(cluster, sites, function(rows) assign("visits", rows, globalenv())[0, ])
#' splinemsm(years ~ s(years) + dage, on_workers("visits"), PTNUM, state, death = TRUE,
#'           transitions = c("1->2", "1->3", "2->3"), workers = cluster, no_cores = 1)
#' parallel::stopCluster(cluster)
#' }
#' @export
on_workers <- function(name) {
  if (!is_string(name) || !nzchar(name)) {
    abort("argument", "`name` must be a string: that of a data frame on each worker.")
  }
  structure(list(name = name), class = "splinemsm_on_workers")
}

is_on_workers <- function(data) inherits(data, "splinemsm_on_workers")

find_shard_data <- function(shard, name) {
  if (!exists(name, globalenv())) {
    abort("data", "There is no object `%s`.", name)
  }
  shard$data <- check_data_frame(get(name, globalenv()), name, "data")
  shard$is_private <- TRUE
  names(shard$data)
}

# A frame with the name of every worker's columns, and nothing in them.
column_names_frame <- function(shards) {
  names <- unique(unlist(over_shards(shards, find_shard_data, shards$source)))
  as_frame(setNames(rep(list(rep(NA, outline_size)), length(names)), names))
}

# A stand-in for the workers' data that reveals no row: the `frame`, whose `used` columns get the
# class and levels of the workers'. The `state` column has every code, and the `measured` columns a
# value beside the codes that have one.
skeleton_frame <- function(shards, frame, used, state, measured) {
  parts <- over_shards(shards, shard_skeleton, used, state, measured)
  for (name in names(parts[[1]])) {
    columns <- lapply(parts, `[[`, name)
    check_same_kind(columns, name)
    values <- join_columns(columns)
    frame[[name]] <- values[rep_len(seq_along(values), nrow(frame))]
  }
  attr(frame[[state]], "labels") <- attr(parts[[1]][[state]], "labels")
  frame
}

shard_skeleton <- function(shard, used, state, measured) {
  data <- shard$data
  check_columns(c(used, state, measured), data, "data", "by the model")
  has_value <- Reduce(`|`, lapply(.subset(data, measured), Negate(is.na)), logical(nrow(data)))
  # This refuses a column that is no state.
  codes <- state_column(data, state, NULL)$index
  rows <- which(!duplicated(2L * codes + has_value))
  columns <- lapply(.subset(data, used), function(values) values[rep(NA_integer_, length(rows))])
  columns[measured] <- list(ifelse(has_value[rows], 0, NA))
  states <- plain_column(data[[state]], state)[rows]
  replace(
    columns,
    state,
    list(structure(states, labels = attr(data[[state]], "labels", exact = TRUE)))
  )
}

check_same_kind <- function(columns, name) {
  kinds <- vapply(columns, FUN.VALUE = "", function(values) {
    if (is.character(values) || is.factor(values)) {
      "text"
    } else if (is.logical(values)) {
      "logical"
    } else {
      paste(unlist(read_clock(values)[c("class", "unit")]), collapse = " in ")
    }
  })
  other <- match(TRUE, kinds != kinds[1])
  if (!is.na(other)) {
    abort(
      "data",
      "Column `%s` is %s on worker 1, and %s on worker %s. Make them alike.",
      name,
      kinds[1],
      kinds[other],
      other
    )
  }
}

# Refuses a subject who has rows on several workers. Ids are compared only where two workers' ranges
# overlap.
check_separate_subjects <- function(shards) {
  ranges <- over_shards(shards, shard_id_range)
  if (length(unique(vapply(ranges, is.numeric, NA))) > 1) {
    abort("data", "The ids are numbers on some workers, and text on others. Make them alike.")
  }
  ids <- over_shards(shards, ids_within, ranges)
  all <- unlist(ids)
  twice <- unique(all[duplicated(all)])
  if (length(twice) > 0) {
    holders <- which(vapply(ids, function(worker_ids) twice[1] %in% worker_ids, NA))
    abort(
      "data",
      "Subject %s is on workers %s%s. Keep a subject's rows together, and each site's ids its own.",
      plain_text(twice[1]),
      paste(holders, collapse = " and "),
      if (length(twice) > 1) paste(", and", counted(length(twice) - 1, "other"), "on several too"),
      fields = list(worker = holders)
    )
  }
}

# A shard's first and last id. Text is ordered by its bytes, as workers may have different locales.
shard_id_range <- function(shard) shard$ids[c(1, length(shard$ids))]

ids_within <- function(shard, ranges) {
  ids <- shard$ids
  all <- sort(unique(c(ids, unlist(ranges))), method = "radix")
  places <- match(ids, all)
  is_inside <- function(ends) places >= match(ends[1], all) & places <= match(ends[2], all)
  ids[Reduce(`|`, lapply(ranges[-shard$number], is_inside), logical(length(ids)))]
}
