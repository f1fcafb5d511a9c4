# How each row was observed.

# How a subject came to a row. Rust numbers these in the same way.
schemes <- c(entry = 1L, panel = 2L, exact = 3L, death = 4L, stay = 5L)

row_schemes <- function(records, entry, process) {
  scheme <- rep(schemes[["panel"]], length(records$row))
  scheme[records$recorded %in% process$death] <- schemes[["death"]]
  scheme[which(records$exact)] <- schemes[["exact"]]
  replace(scheme, entry, schemes[["entry"]])
}

# Whether each row's state may be misclassified.
is_noisy <- function(records, process) {
  if (!is_misclassified(process)) {
    return(logical(length(records$row)))
  }
  trusted <- records$true %in% TRUE | records$recorded %in% process$death
  !trusted & (!is_first(records) | length(process$initial) > 0)
}

engine_visits <- function(history) {
  c(
    history[c("scheme", "recorded", "sets", "weight")],
    lapply(list(noisy = history$noisy, unplanned = history$unplanned), as.integer)
  )
}
