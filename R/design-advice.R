# Models that can be fitted, but are probably not the ones meant.

inform_of_ageing <- function(history, study, blocks) {
  used <- submodel_variables(c(study, list(blocks = blocks)), "intensity", visits = TRUE)
  clocks <- c(clock_columns(study), names(study$speeds))
  covariates <- Filter(is.numeric, .subset(history$frame, without(used, clocks)))
  entry <- which(is_first(history))[history$subject]
  for (name in names(Filter(
    function(values) moves_with_time(values, history$time, entry),
    covariates
  ))) {
    values <- covariates[[name]]
    elapsed <- history$time - history$time[entry]
    speed <- stats::median(((values - values[entry]) / elapsed)[elapsed > 0])
    remedy <- if (speed > 0) {
      sprintf("give `clocks = %s`", speed_code(name, speed))
    } else {
      sprintf("use its value at time zero, as in I(%s0 - %s)", name, study$columns$time)
    }
    template <- c(
      "`%s` moves with time, but is held between visits and frozen in predictions. ",
      "For it to run on, %s."
    )
    inform("ageing", template, name, remedy)
  }
}

# The squared correlation with time above which a covariate is taken to move with it. A last row
# often just repeats the one before, so the bar is not high.
ageing_share <- 0.9

# Whether the change since the `entry` row is nearly proportional to the time since then.
moves_with_time <- function(values, times, entry) {
  change <- values - values[entry]
  if (!any(change != 0)) {
    return(FALSE)
  }
  elapsed <- times - times[entry]
  isTRUE(sum(change * elapsed)^2 > ageing_share * sum(change^2) * sum(elapsed^2)) &&
    length(unique(change)) > 2
}

# Refuses the ways in which other packages write what is written differently here.
check_idioms <- function(code, data, context) {
  operator <- if (is.call(code)) callee(code) else ""
  if (operator %in% c("+", "-", "*", ":", "(")) {
    return(lapply(as.list(code)[-1], check_idioms, data, context))
  }
  robust <- "For robust standard errors, give the argument `cluster = %1$s`."
  random <- paste("For a random effect, write s(%1$s, bs = \"re\"), with a factor.", robust)
  advice <- switch(
    operator,
    cluster = robust,
    strata = "For a separate curve in each group, write %1$s + s(time, by = %1$s), with a factor.",
    frailty = random,
    "||" = random,
    "|" = if (!is_logical_or(code, data)) random
  )
  if (!is.null(advice)) {
    advice <- sprintf(advice, deparse1(code[[length(code)]]))
    abort(
      "formula",
      "The formula for %s has %s, which is not understood here. %s",
      context,
      deparse1(code),
      advice
    )
  }
}

is_logical_or <- function(code, data) {
  group <- data[[deparse1(code[[3]])]]
  !is.numeric(code[[2]]) && !is.factor(group) && all(group %in% c(0, 1, NA))
}

# With fewer clusters, even a t distribution leaves a sandwich too narrow.
enough_clusters <- 10

warn_of_few_clusters <- function(count, name) {
  if (count == 1) {
    abort("data", "`cluster` needs more than one cluster, and `%s` has one value.", name)
  }
  if (count > 1 && count < enough_clusters) {
    warn(
      "cluster",
      c(
        "With only %s clusters, sandwich errors are too small. Put `%s` in the formula instead, ",
        "as a factor or with bs = \"re\"."
      ),
      count,
      name
    )
  }
}

# Warns if the data have a column `exact` that the call does not use. The converters of other
# layouts make that column, and it does nothing unless it is named.
warn_of_unused_exact <- function(shard) {
  history <- shard$history
  flags <- .subset2(shard$data, "exact")
  if (
    is.logical(flags) &&
      any(flags[history$row] & history$scheme == schemes[["panel"]], na.rm = TRUE)
  ) {
    warn(
      "exact",
      c(
        "The data have a column `exact`, which is not used, so moves are taken as seen only at ",
        "visits. Give `living.exact = exact`, or `living.exact = NULL` if that is what you mean."
      )
    )
  }
  NULL
}

# The exit rate, for each unit of rounding, above which times count as coarse. The error of taking
# them as exact then passes about a tenth of a stay.
coarse_rate <- 0.2

inform_of_coarse_times <- function(totals, process) {
  if (is.null(totals$unit) || totals$timed < least_rounded) {
    return(invisible())
  }
  stays <- totals$stays
  exits <- ifelse(stays$exits > least_rounded, stays$exits / stays$time, 0)[seq_along(
    process$states
  )]
  if (max(exits) * totals$unit > coarse_rate) {
    inform(
      "rounding",
      c(
        "Moves are taken as exactly timed, but times are rounded to %s, and the mean stay in ",
        "state %s is only %s. That biases the intensities. To treat those times as intervals, use ",
        "visits_from_rounded()."
      ),
      signif(totals$unit, 4),
      process$states[which.max(exits)],
      signif(1 / max(exits), 2)
    )
  }
}
