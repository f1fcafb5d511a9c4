# Refuses histories that contradict themselves or the model.

recorded_label <- function(records, at, process) {
  c(process$states, names(process$censoring))[records$recorded[at]]
}

describe_move <- function(records, process) {
  function(at) {
    paste0(
      "state ",
      recorded_label(records, at - 1, process),
      " at time ",
      signif(records$time[at - 1], 7),
      ", then ",
      recorded_label(records, at, process),
      " at time ",
      signif(records$time[at], 7)
    )
  }
}

# `tied` rows have the time of the row before, and must be exact repeats of it.
check_ties <- function(records, tied, process) {
  differs <- function(values) (values[tied] != values[tied - 1]) %in% TRUE
  two_states <- tied[differs(records$recorded)]
  if (length(two_states) > 0) {
    abort_records(
      "A subject is in two states at the same time",
      records,
      two_states,
      describe_move(records, process),
      "Remove the wrong row, or move the later event to a slightly later time.",
      previous = TRUE
    )
  }
  conflicts <- lapply(c(records$covariates, records[c("exact", "true")]), differs)
  conflicting <- tied[Reduce(`|`, conflicts)]
  if (length(conflicting) > 0) {
    abort_records(
      "Two rows for the same visit disagree on a covariate or flag",
      records,
      conflicting,
      function(at) paste("time", signif(records$time[at], 7)),
      "Keep one row for each subject and time.",
      previous = TRUE
    )
  }
}

check_stays_dead <- function(records, after, dead, process) {
  revived <- which(after & previous(dead) & records$recorded != previous(records$recorded))
  if (length(revived) > 0) {
    abort_records(
      "A subject has a row in another state after death",
      records,
      revived,
      describe_move(records, process),
      paste0("Remove the rows after death, or correct the times. ", state_order(process)),
      previous = TRUE
    )
  }
}

state_order <- function(process) {
  paste0(
    "The states, in the model's order, are ",
    listing(process$states, 20),
    ". If that is wrong, name the transitions in `formula`."
  )
}

check_possible <- function(history, process) {
  rows <- from_rust(rust_impossible(engine_process(process), engine_visits(history)))$rows
  if (length(rows) == 0) {
    return(invisible())
  }
  records <- c(history[c("row", "time", "recorded")], list(id = history$id[history$subject]))
  scheme <- history$scheme[rows]
  if (any(scheme == schemes[["entry"]])) {
    abort_records(
      "A first state is impossible under `initial`",
      records,
      rows[scheme == schemes[["entry"]]],
      function(at) paste("state", recorded_label(records, at, process)),
      "Give it a positive probability, or use `initial = \"estimate\"`."
    )
  }
  if (all(scheme == schemes[["exact"]])) {
    abort_records(
      "An exactly timed transition is not allowed by the model",
      records,
      rows,
      describe_move(records, process),
      paste(
        "Add that transition to `formula`, or set `living.exact` to FALSE on the row if the",
        "subject may have passed through other states."
      ),
      previous = TRUE
    )
  }
  hidden <- if (length(process$errors$from) == 0) "with `misclass`" else "in `misclass`"
  abort_records(
    "The model cannot produce these moves",
    records,
    rows,
    describe_move(records, process),
    paste0(
      "Add the transition to `formula` or correct the rows. If states can be recorded ",
      "wrongly, allow for that ",
      hidden,
      ". ",
      state_order(process)
    ),
    previous = TRUE
  )
}
