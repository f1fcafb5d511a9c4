# Rows with a missing state. If they change a covariate they are kept, with the code for "alive,
# state unknown". Dropping them would delay each change until the next row.

# Gives the code for "alive, state unknown" to the rows that have an id and a time but no state, and
# marks them by `unstated`.
code_missing_states <- function(records, process) {
  unstated <- is.na(records$recorded) & !is.na(records$id) & !is.na(records$time)
  if (!any(unstated)) {
    return(records)
  }
  living <- process$measurable %||% without(seq_along(process$states), final_states(process))
  code <- match(TRUE, vapply(process$censoring, setequal, NA, living))
  if (!is.na(code)) {
    records$recorded[unstated] <- length(process$states) + code
    records$unstated <- unstated
  }
  records
}

# Drops the rows with a missing state from sorted records. Those between two rows with states are
# kept, if any of them changes a covariate. All go together, as a kept row also says that the
# subject was alive, and to say that of the exposed alone would bias the effect of exposure.
drop_idle_missing_states <- function(records, process) {
  unstated <- records$unstated
  if (!any(unstated)) {
    return(records)
  }
  before <- last_marked(!unstated, records$subject)
  after <- next_marked(!unstated, records$subject)
  is_between <- !is.na(before + after) & !records$recorded[before] %in% process$death
  changes <- lapply(records$covariates, function(values) {
    held <- values[previous(last_marked(!is.na(values), records$subject))]
    (values != held) %in% TRUE
  })
  kept <- unstated & is_between
  kept <- kept & any(kept & Reduce(`|`, changes, FALSE))
  # A row within a watched interval is watched too, and the row's other flags may be blank.
  records$exact[kept] <- records$exact[kept] %in% TRUE | records$exact[after[kept]] %in% TRUE
  records$true[kept] <- records$true[kept] %in% TRUE
  if (!is.null(records$planned)) {
    records$planned[kept] <- !records$planned[kept] %in% FALSE
  }
  drop_records(records, unstated & !kept, "with a missing state")
}
