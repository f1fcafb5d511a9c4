# The heading that says what a printed prediction is.

#' @export
print.splinemsm_prediction <- function(x, ...) {
  about <- attr(x, "about")
  if (!is.null(about$discount)) {
    lines <- c(describe_quantity(about), describe_unit(about), describe_limits(about))
    writeLines(c(strwrap(paste(lines, collapse = " ")), ""))
  }
  NextMethod()
}

#' @export
print.splinemsm_passage <- print.splinemsm_prediction

#' @export
`[.splinemsm_passage` <- function(x, ...) keep_about(NextMethod(), x)

describe_quantity <- function(about) {
  quantity <- switch(
    about$type,
    probability = "probability of being in `to` at `time`",
    intensity = "intensity of the move from `from` to `to` at `time`",
    stay = "expected time spent in `to` up to `time`",
    ever = "chance of having entered `to` by `time`",
    entries = "expected number of entries to `to` up to `time`",
    visits = "expected number of unplanned visits in `to` up to `time`",
    passage = if (length(about$to) == 0) {
      "time until the state is left"
    } else {
      paste("time until reaching", paste(state_titles(about$to, "state"), collapse = " or "))
    }
  )
  paste0(
    if (about$is_ratio) "Ratio to the reference of the ",
    if (about$is_difference) "Difference from the reference in the ",
    if (is.null(null_value(about))) "The ",
    quantity,
    if (about$type != "intensity") ", for those in `from` at `start`",
    if (about$is_average) ", averaged over the profiles",
    if (about$has_scenario) ", under a scenario",
    if (about$discount > 0) paste(", discounted at a rate of", signif(about$discount, 3)),
    ".",
    if (about$is_total) " `to` names the totals that were asked for."
  )
}

describe_unit <- function(about) {
  paste0("Time is in ", about$unit %||% paste("the unit of the column", ticked(about$time)), ".")
}

describe_limits <- function(about) {
  intervals <- about$intervals
  if (is.null(intervals)) {
    return("There are no intervals.")
  }
  if (intervals$keeps_draws) {
    return("Each row is one draw.")
  }
  sprintf(
    "Limits are %s%% %s, %s.",
    100 * intervals$level,
    if (about$is_simultaneous) "simultaneous bands" else "intervals",
    if (intervals$method == "delta") {
      "by the delta method"
    } else {
      paste("from draws of the", if (about$is_sampled) "exact" else "approximate", "posterior")
    }
  )
}
