# Refuses histories that contradict themselves or the model.

recorded_label <- function(records, at, process) {
  c(process$states, names(process$censoring))[records$recorded[at]]
}

describe_move <- function(records, process) {
  is_known <- records$recorded <= length(process$states)
  describe <- function(at) {
    paste(
      recorded_label(records, at, process),
      "at time",
      show_times(records$time[at], process$clock)
    )
  }
  function(at) {
    # After a censored row, it is an earlier one that rules a state out.
    known <- cummax(seq_along(is_known) * is_known)[at - 1]
    shown <- known > 0 & known < at - 1 & records$id[pmax(known, 1)] == records$id[at]
    known <- pmax(known, 1)
    earlier <- paste0(describe(known), " on row ", records$row[known], ", then ")
    paste0("state ", ifelse(shown, earlier, ""), describe(at - 1), ", then ", describe(at))
  }
}

# Refuses `tied` rows, which have the time of the row before, unless they repeat that row or can
# follow it at once.
check_ties <- function(records, tied, process) {
  differs <- function(values) (values[tied] != values[tied - 1]) %in% TRUE
  recorded <- records$recorded
  noisy <- is_noisy(records, process)
  follows <- can_follow(
    recorded[tied - 1],
    recorded[tied],
    records$exact[tied] %in% TRUE,
    tie_rules(process)
  )
  two_states <- tied[!follows & !noisy[tied] & !noisy[tied - 1]]
  refuse_records(
    "A subject is in two states at the same time",
    records,
    two_states,
    describe_move(records, process),
    "Remove the wrong row. If the subject moved at that time, mark the row in `living.exact`.",
    previous = TRUE
  )
  conflicts <- lapply(c(records$covariates, records["true"]), differs)
  conflicting <- tied[Reduce(`|`, conflicts) & !differs(recorded)]
  refuse_records(
    "Two rows for the same visit disagree on a covariate or flag",
    records,
    conflicting,
    function(at) paste("time", show_times(records$time[at], process$clock)),
    "Keep one row for each subject and time.",
    previous = TRUE
  )
}

check_stays_dead <- function(records, after, dead, process) {
  revived <- which(after & previous(dead) & records$recorded != previous(records$recorded))
  refuse_records(
    "A subject has a row in another state after death",
    records,
    revived,
    describe_move(records, process),
    paste0("Remove the rows after death, or correct the times. ", state_order(process)),
    previous = TRUE
  )
}

state_order <- function(process) {
  paste0(
    "The states, in the model's order, are ",
    listing(process$states, 20),
    ". If that is wrong, name the transitions in `formula`."
  )
}

check_possible <- function(history, process) {
  rows <- from_rust(rust_impossible(
    engine_process(process, moves_of(process)),
    engine_visits(history)
  ))$rows
  if (length(rows) == 0) {
    return(invisible())
  }
  records <- records_of(history)
  scheme <- history$scheme[rows]
  refuse_records(
    "A first state is impossible under `initial`",
    records,
    rows[scheme == schemes[["entry"]]],
    function(at) paste("state", recorded_label(records, at, process)),
    if (length(process$estimated) > 0) {
      "An absorbing state is first only if it can be misclassified. Leave out those subjects."
    } else {
      "Give it a positive probability, or use `initial = \"estimate\"`."
    }
  )
  if (all(scheme == schemes[["exact"]])) {
    refuse_records(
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
  hidden <- if (is_misclassified(process)) "in `misclass`" else "with `misclass`"
  refuse_records(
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

# Tells the user of exact rows that are taken as no move, because the censored row before allows the
# same state.
inform_of_unsure_moves <- function(history, process) {
  rows <- which(history$scheme == schemes[["exact"]])
  rows <- rows[
    lengths(history$sets)[history$recorded[rows - 1]] > 1 &
      history$scheme[rows - 1] != schemes[["exact"]]
  ]
  if (length(rows) == 0) {
    return(invisible())
  }
  rules <- tie_rules(process)
  pairs <- cbind(history$recorded[rows - 1], history$recorded[rows])
  rows <- rows[rules$same[pairs] & rules$move[pairs] & pairs[, 2] <= length(process$states)]
  if (length(rows) > 0) {
    inform(
      "exact",
      c(
        "On %s, such as row %s, an exact state follows a censored one that includes it. That is ",
        "taken as no move. If the subject moved then, give the row before a state or code that ",
        "leaves it out."
      ),
      counted(length(rows), "row"),
      history$row[rows[1]]
    )
  }
}
