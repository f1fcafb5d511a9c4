# The heading that says what a printed prediction is.

# A result for each of the fit's own subjects is cut short in print if it has over `more` rows, as
# nobody asked for them all. `first` is the number then shown.
default_rows <- c(more = 100, first = 20)

#' @export
print.splinemsm_prediction <- function(x, ...) {
  about <- attr(x, "about")
  if (!is.null(about$discount)) {
    lines <- c(describe_quantity(about), describe_unit(about), describe_limits(about))
    writeLines(c(strwrap(c(paste(lines, collapse = " "), describe_assumptions(about))), ""))
  }
  is_each <- !is.null(about$assumed$subjects) && !about$is_average
  if (!is_each || nrow(x) <= default_rows[["more"]] || "max" %in% ...names()) {
    return(NextMethod())
  }
  print(head(as.data.frame(x), default_rows[["first"]]), ...)
  print_sentence(
    "... and %s. See them with as.data.frame(). For fewer, give `newdata` or `average = TRUE`.",
    counted(nrow(x) - default_rows[["first"]], "more row")
  )
  invisible(x)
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
    hazard = "hazard of entering `to` at `time` if still outside it",
    stay = "expected time spent in `to` up to `time`",
    ever = "chance of having entered `to` by `time`",
    `next` = "chance that the first move is to `to`, and is made by `time`",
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
    if (isTRUE(about$is_horizon)) sub("`time`", "`horizon` after `start`", quantity) else quantity,
    describe_whom(about),
    if (about$has_scenario) ", under a scenario",
    if (about$has_scenario && !is.null(null_value(about))) " for both",
    if (about$discount > 0) paste(", discounted at a rate of", signif(about$discount, 3)),
    ".",
    if (about$is_total) " `to` names the totals that were asked for."
  )
}

describe_whom <- function(about) {
  by <- about$assumed$by
  paste0(
    if (is_new_at_start(about)) {
      ", for new subjects who begin in `from` at `start`"
    } else if (about$type != "intensity") {
      ", for those in `from` at `start`"
    },
    if (about$is_average) {
      if (about$type == "hazard") ", among all the profiles" else ", averaged over the profiles"
    },
    if (length(by) > 0) paste(" with each value of", paste(ticked(by), collapse = " and "))
  )
}

is_new_at_start <- function(about) {
  about$type != "intensity" && length(about$assumed$latent) > 0 && about$assumed$is_late
}

# A sentence or two for each thing that the result assumes, and the call may not show.
describe_assumptions <- function(about) {
  assumed <- about$assumed
  c(
    if (!is.null(assumed$subjects)) {
      paste0(
        "With no `newdata`, the profiles are the fit's ",
        counted(assumed$subjects, "subject"),
        ", with the covariates of their first rows."
      )
    },
    describe_mix(about),
    describe_reference(about),
    if (is_new_at_start(about)) {
      paste0(
        "At `start`, ",
        listing(ticked(assumed$latent)),
        " has the distribution that it had at the outset. Among those who have been followed ",
        "until then and are in `from`, it has another: for them, give a `history`."
      )
    },
    if (about$type == "intensity" && (about$is_average || length(assumed$latent) > 0)) {
      paste0(
        "A mean of intensities",
        if (length(assumed$latent) > 0) paste(" over", listing(ticked(assumed$latent))),
        " is not the hazard of the population, as those at most risk leave first. For that, use ",
        "`type = \"hazard\"`."
      )
    }
  )
}

describe_mix <- function(about) {
  if (is.null(about$assumed$mix)) {
    return(NULL)
  }
  paste0(
    "First states are estimated from the recorded ones, by ",
    about$assumed$mix,
    if (!is.null(about$intervals)) ", with their uncertainty",
    ".",
    if (about$assumed$is_fresh) " Everyone is taken to have just entered theirs."
  )
}

describe_reference <- function(about) {
  reference <- about$assumed$reference
  if (is.null(reference)) {
    return(NULL)
  }
  if (reference$pairing == "group") {
    return(paste0("The reference is the group with ", reference$group, ", from its own start."))
  }
  whom <- if (length(about$assumed$by) > 0) {
    switch(
      reference$pairing,
      paired = "Each group is compared with its own rows of the reference.",
      split = "Each group is compared with the same group of the reference.",
      whole = "Each group is compared with the whole reference."
    )
  }
  where <- if (!reference$has_states) {
    "in the same states as the profiles"
  } else if (!is.null(reference$mix)) {
    paste("in states estimated for its own covariates, by", reference$mix)
  } else if (length(reference$state) > 0) {
    paste("in", state_titles(reference$state, "state"))
  } else {
    "with the chances in `reference_from`"
  }
  c(whom, if (about$type != "intensity") paste0("The reference starts at `start`, ", where, "."))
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
