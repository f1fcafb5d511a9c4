# Reads the data and times that predictions are for.

# The variables that a `submodel` uses. Those of the visit process are included only if `visits` are
# counted.
submodel_variables <- function(model, submodel, visits = isTRUE(attr(model, "counts_visits"))) {
  is_wanted <- function(block) block$submodel == submodel && (visits || !isTRUE(block$is_visit))
  others <- if (submodel == "intensity") c(background_variables(model$process), model$duration$name)
  unique(c(unlist(lapply(Filter(is_wanted, model$blocks), `[[`, "variables")), others))
}

# The variables that a profile needs for a `submodel`: its covariates, the latent variables that
# profiles give, and the covariates for the chances of the other latent factors.
profile_variables <- function(model, submodel) {
  given <- attr(model, "given")
  blocks <- Filter(function(block) block$submodel == submodel, model$blocks)
  used <- unlist(lapply(blocks, function(block) names(block$latent$typical)))
  open <- without(intersect(names(model$process$latent$factors), used), given)
  unique(c(submodel_variables(model, submodel), membership_variables(model, open), given))
}

# A frame like the history's: time first, then the covariates that `submodel` uses. Unless
# `with_time`, the time is a placeholder.
read_newdata <- function(model, newdata, with_time, submodel = "intensity", name = "newdata") {
  check_data_frame(newdata, name, "newdata")
  time <- model$columns$time
  covariates <- setdiff(c(profile_variables(model, submodel), attr(model, "extra")), time)
  newdata <- with_excluded_variables(newdata, model)
  duration <- intersect(model$duration$name, covariates)
  covariates <- without(covariates, duration)
  check_columns(c(if (with_time) time, covariates), newdata, "newdata", "by the model", name)
  times <- if (with_time) {
    read_times(newdata[[time]], model, column_in(time, name))
  } else {
    rep(first_time(model), nrow(newdata))
  }
  values <- read_new_covariates(newdata, covariates, model, name)
  spent <- lapply(duration, read_new_durations, newdata, model, name)
  as_zeros(as_frame(setNames(c(list(times), values, spent), c(time, covariates, duration))), model)
}

read_new_covariates <- function(newdata, columns, model, name) {
  check_columns(columns, newdata, "newdata", "by the model", name)
  lapply(columns, function(column) {
    read_new_covariate(newdata[[column]], column, model, column_in(column, name))
  })
}

# A `frame` of numbers as the model holds them, with the covariates that were dates as dates again.
with_dated_covariates <- function(frame, model) {
  clocks <- Filter(is_dated, model$covariate_clocks)
  for (name in intersect(names(clocks), names(Filter(is.numeric, frame)))) {
    frame[[name]] <- from_time(frame[[name]], clocks[[name]])
  }
  frame
}

read_new_durations <- function(column, newdata, model, name) {
  if (!column %in% names(newdata)) {
    return(numeric(nrow(newdata)))
  }
  what <- column_in(column, name)
  values <- read_plain_numbers(
    with_spent(newdata, column, model$clock)[[column]],
    list(class = ""),
    what
  )
  check_complete(is.finite(values), values, what)
  if (any(values < 0)) {
    abort("newdata", "%s is the time already spent in the state, and cannot be negative.", what)
  }
  warn_if_far(values, c(0, model$totals$longest), what)
  as.numeric(values)
}

# Reads the profiles for a `submodel` other than the intensities, which is `called` this in a
# message.
read_submodel_profiles <- function(model, newdata, submodel, called) {
  model <- with_given_latent(model, names(newdata))
  variables <- profile_variables(model, submodel)
  if (is.null(newdata) && length(variables) > 0) {
    abort(
      "newdata",
      "The %s depend on %s, so `newdata` is needed.",
      called,
      toString(ticked(variables))
    )
  }
  # Clocks are given by their readings, and need no time.
  blocks <- Filter(function(block) block$submodel == submodel, model$blocks)
  written <- unlist(lapply(blocks, function(block) {
    used <- all.vars(attr(block$terms, "variables"))
    c(used, names(block$aliases)[block$aliases %in% used])
  }))
  read_newdata(model, newdata %||% as_frame(list(), 1), model$columns$time %in% written, submodel)
}

# Fills in the variables that only excluded terms use, with a value that the fit has seen.
with_excluded_variables <- function(data, model) {
  for (name in without(attr(model, "unneeded"), model$columns$time)) {
    data[[name]] <- rep(outline_of(model)$frame[[name]][1], nrow(data))
  }
  data
}

# Reads new times on the `clock` of a fit. Plain numbers are taken to be in its unit.
read_times <- function(values, model, what, clock = model$clock) {
  if (is_dated(clock) && (is.character(values) || is.factor(values))) {
    values <- read_iso_dates(trimws(values), clock, what)
  }
  read <- if (read_clock(values)$class == "numeric") read_plain_numbers else read_on_clock
  values <- read(values, clock, what)
  check_complete(is.finite(values), values, what)
  as.numeric(values)
}

# Reads dates from `text`, in the fit's time zone. Only ISO 8601 is accepted, as 01/02/2003 has two
# meanings.
read_iso_dates <- function(text, clock, what) {
  full <- paste0(sub("T", " ", text), substring("0000-00-00 00:00:00", nchar(text) + 1))
  dates <- as.POSIXct(full, clock$zone %||% "UTC", format = "%Y-%m-%d %H:%M:%S")
  is_iso <- grepl("^[0-9]{4}(-[0-9]{2}){2}([ T][0-9]{2}(:[0-9]{2}){1,2})?$", text)
  wrong <- text[!is.na(text) & (!is_iso | is.na(dates))]
  if (length(wrong) > 0) {
    template <- "%s must hold dates, as in the fit, but has %s. Use as.Date(), or write yyyy-mm-dd."
    abort("newdata", template, what, quoted(wrong[1]))
  }
  dates
}

read_plain_numbers <- function(values, clock, what) {
  if (!is.numeric(values) && !(is.logical(values) && anyNA(values))) {
    abort("newdata", "%s must be numeric, as in the fit.", what)
  }
  values <- plain_column(values, what, "newdata")
  if (is_dated(clock)) {
    check_not_dates(values, what, abort, "newdata")
  }
  values
}

read_on_clock <- function(values, clock, what) {
  given <- read_clock(values)
  if (given$class == "units" && clock$class == "numeric") {
    warn(
      "values",
      "%s is in %s, but had no unit in the fit. Its numbers are used as they are.",
      what,
      given$unit
    )
    clock <- given
  }
  if (clock$class == "numeric" || has_amounts(given) != has_amounts(clock)) {
    abort("newdata", "%s is a %s, but it was %s in the fit.", what, class(values)[1], clock$class)
  }
  with_context(as_time(values, clock), "newdata", paste(what, "is not in a unit like the fit's"))
}

warn_if_far <- function(values, fitted, what) {
  ends <- c(min(fitted), max(fitted))
  far <- which(is_far_outside(values, ends))
  if (length(far) > 0 && diff(ends) > 0) {
    warn(
      "extrapolation",
      c(
        "%s has %s (row %s), which lies far outside the values in the data, %s. Is it a code for ",
        "a missing value, or in another unit?"
      ),
      what,
      plain_text(signif(values[far[1]], 7)),
      far[1],
      paste(signif(ends, 4), collapse = " to ")
    )
  }
}

check_complete <- function(complete, values, what) {
  if (all(complete) && length(values) > 0) {
    return(invisible())
  }
  if (length(values) == 0) {
    abort("newdata", "%s is empty.", what)
  }
  rows <- which(!complete)
  abort_rows(
    paste(what, "has missing or infinite values"),
    rows,
    function(shown) paste0("row ", rows[shown], ": ", values[rows[shown]]),
    "Give a value for each.",
    "newdata"
  )
}

read_new_covariate <- function(values, column, model, what) {
  latent <- model$process$latent
  fitted <- c(outline_of(model)$frame, latent_node_frame(latent, typical_node(latent)))[[column]]
  if (is.numeric(fitted)) {
    if (is.logical(values)) {
      values <- as.numeric(values)
    }
    clock <- model$covariate_clocks[[column]] %||% read_clock(0)
    given <- values
    values <- read_times(given, model, what, clock)
    warn_of_undated(given, clock, what)
    # A background holds for any age or year, as nothing in it is estimated.
    if (column %in% unlist(lapply(model$blocks, `[[`, "variables"))) {
      warn_if_far(values, fitted_values(column, model), what)
    }
    return(values)
  }
  if (is.null(fitted) && inherits(values, timed_classes) && model$clock$class != "numeric") {
    values <- as_time(values, model$clock)
  }
  values <- plain_column(values, column, "newdata")
  check_complete(!is.na(values), values, what)
  # A column that the fit lacks is used only by a scenario or a value, and has no levels to match.
  if (is.null(fitted)) values else as_fitted_levels(values, fitted, what)
}

# The values that a covariate took in the fit, on the rows of the outline. For a declared clock they
# are its readings, which for rows on workers are kept within their pooled range.
fitted_values <- function(name, model) {
  frame <- outline_of(model)$frame
  values <- as_readings(frame[union(names(frame)[1], name)], model)[[name]]
  ends <- if (name %in% names(model$speeds)) model$outline$ranges[[name]]
  if (is.null(ends)) values else pmin(pmax(values, ends[1]), ends[2])
}

warn_of_undated <- function(values, clock, what) {
  if (is_dated(clock) && is.numeric(values) && !inherits(values, timed_classes)) {
    warn(
      "values",
      c(
        "%s held dates in the fit, so its number %s is taken as days since 1970, which is %s, ",
        "and not as a year. Give a date, such as as.Date(\"1985-07-01\")."
      ),
      what,
      plain_text(values[1]),
      show_times(values[1], clock)
    )
  }
}

as_fitted_levels <- function(values, fitted, what) {
  if (is.logical(fitted) && all(values %in% 0:1)) {
    return(as.logical(values))
  }
  known <- if (is.logical(fitted)) c("FALSE", "TRUE") else levels(fitted)
  text <- as.character(values)
  text[!text %in% known] <- trimws(text[!text %in% known])
  new_levels <- which(!text %in% known)
  if (length(new_levels) > 0) {
    describe <- function(shown) {
      rows <- new_levels[shown]
      paste0("row ", rows, ": ", quoted(text[rows]), suggestion(text[rows], known))
    }
    abort_rows(
      paste(what, "has a level that the fit has not seen"),
      new_levels,
      describe,
      paste0("The levels are ", listing(quoted(known), 12), "."),
      "newdata"
    )
  }
  if (is.logical(fitted)) as.logical(text) else factor(text, known, ordered = is.ordered(fitted))
}

check_in_order <- function(times, clock) {
  early <- which(diff(times) < 0) + 1
  if (length(early) == 0) {
    return(invisible())
  }
  describe <- function(shown) {
    rows <- early[shown]
    paste0(
      "row ",
      rows,
      ": time ",
      show_times(times[rows], clock),
      " follows ",
      show_times(times[rows - 1], clock)
    )
  }
  abort_rows(
    "The times in `newdata` are out of order",
    early,
    describe,
    "Give one profile at increasing times. For several profiles, use predict().",
    "newdata"
  )
}

# The share of the data's span by which a time may lie outside it without a warning. It allows for
# rounding the last time up.
outside_margin <- 0.01

warn_if_outside <- function(times, model) {
  fitted <- model$totals$times
  margin <- outside_margin * diff(fitted)
  if (min(times) >= fitted[1] - margin && max(times) <= fitted[2] + margin) {
    return(invisible())
  }
  span <- function(ends) {
    shown <- vapply(ends, function(end) format(from_time(signif(end, 7), model$clock)), "")
    paste(unique(shown), collapse = " to ")
  }
  warn(
    "extrapolation",
    c(
      "The times requested (%s) go outside the range of the data (%s), so the prediction is an ",
      "extrapolation. To hold intensities at their last values, predict() has `extrapolate`."
    ),
    span(range(times)),
    span(fitted)
  )
}
