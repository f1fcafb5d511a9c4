# Tables of counts. Each history is copied as it is read, once for each subject who had it, so
# nothing later needs to know of counts. The copies share an `id` and the numbers of their rows.

# Refuses a model that makes another use of the id or count column, as a copied history has neither
# of its own. `used` names the other columns that the model reads.
check_count_roles <- function(columns, used) {
  roles <- unlist(columns)
  is_key <- names(roles) %in% c("id", "count")
  twice <- roles[is_key][duplicated(roles[is_key]) | roles[is_key] %in% c(roles[!is_key], used)]
  if (length(twice) > 0) {
    abort(
      "argument",
      c(
        "With `counts`, each `id` stands for several subjects, so neither column can have another ",
        "use in the model, as `%s` has. If that use is meant, give it a copy of the column."
      ),
      twice[[1]]
    )
  }
}

# Copies each subject of the sorted `records` as often as its count, and renumbers the subjects.
copy_counted <- function(records) {
  if (is.null(records$count)) {
    return(records)
  }
  check_limit(
    "rows",
    sum(records$count),
    "rows, as each history is copied for each subject in `counts`",
    paste(
      "If they are sampling weights, give them as `weights`. Otherwise fit a random sample of the",
      "subjects, or spread the table over on_workers()."
    )
  )
  first <- which(is_first(records))
  copied <- rep(seq_along(first), records$count[first])
  sizes <- (which(is_last(records)) - first + 1L)[copied]
  records <- take_records(records, sequence(sizes, first[copied]))
  replace(records, "subject", list(rep(seq_along(sizes), sizes)))
}

# Says so if sampling weights look like the counts of a table. A table has whole weights and no
# history twice, although most of its histories share their times and covariates with another.
# Subjects who were sampled on such a common schedule would repeat histories.
inform_of_counts_as_weights <- function(history, name) {
  weights <- history$weight
  if (any(weights != round(weights)) || all(weights == 1)) {
    return(invisible())
  }
  by_subject <- function(frame) unname(split(first_alike(frame), history$subject))
  schedules <- by_subject(history$frame)
  is_shared <- duplicated(schedules) | duplicated(schedules, fromLast = TRUE)
  if (mean(is_shared) > 0.5 && !anyDuplicated(by_subject(cbind(history$frame, history$recorded)))) {
    inform(
      "weights",
      c(
        "The data look like a table of counts, but with `weights` they are a sample of only %1$s. ",
        "If `%2$s` says how many subjects had each history, give `counts = %3$s` instead."
      ),
      counted(length(schedules), "subject"),
      name,
      quoted(name)
    )
  }
}
