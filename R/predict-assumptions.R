# Applies a scenario to a model, and tries its formulas on the profiles.

# A scenario as it applies to one model, with that model's background.
#
# set      A `new_known()` for each covariate that it changes.
# changes  For each move, one or none for each of `multiply`, `add` and `at_least`. A known move
#          has a rate of one before these.
# knowns   Every `new_known()` above that came from a formula.
new_assumptions <- function(set, changes, knowns) {
  list(set = set, changes = changes, knowns = knowns)
}

# The `new_assumptions()` of a `given` scenario. `columns` are those of the profiles: see
# `marked_columns()`.
read_assumptions <- function(model, given = NULL, columns = NULL) {
  given <- given %||% scenario()
  if (!inherits(given, "splinemsm_scenario")) {
    abort("argument", "`scenario` must be made by scenario(), or be NULL.")
  }
  time <- model$columns$time
  for (name in intersect(names(given$set), names(model$speeds))) {
    if (identical(given$set[[name]][[2]], as.name(name))) {
      template <- c(
        "`set` gives `%1$s` its own reading, which runs on. To hold it, give a number, ",
        "or a copy of `%1$s` under another name."
      )
      abort("argument", template, name)
    }
  }
  # The other clocks run on, whatever becomes of the time.
  running <- if (time %in% names(given$set)) {
    without(intersect(names(model$speeds), c(covariate_names(model), columns)), names(given$set))
  }
  given$set[running] <- lapply(running, function(name) stats::reformulate(ticked(name)))
  set <- Map(given$set, names(given$set), f = function(formula, name) {
    what <- paste0("The `set` for `", name, "`")
    formula <- with_constant_read(formula, name, model, columns, what)
    known <- profile_known(formula, model, c(columns, name), what, covariate_reader(name, model))
    with_factor_labels(known, name)
  })
  for (name in intersect(names(set), names(model$speeds))) {
    set[[name]] <- known_zero(
      set[[name]],
      model$speeds[[name]],
      set[[time]] %||% known_column(time)
    )
  }
  columns <- c(columns, names(set))
  model <- under_set(model, set)
  # The model's terms may jump elsewhere once their covariates are changed.
  if (length(set) > 0) {
    set[[1]]$triggers <- c(set[[1]]$triggers, term_triggers(model))
  }
  kinds <- c(multiply = "ratio", add = "rate", at_least = "rate")
  changes <- Map(names(kinds), kinds, f = function(name, kind) {
    read_changes(given[[name]], name, kind, model, columns)
  })
  check_durations_known(set, changes, model)
  background <- background_rates(model)
  knowns <- distinct_knowns(c(set, unlist(changes, FALSE), background))
  new_assumptions(set, changes_by_move(changes, background, model), knowns)
}

# A `formula` that sets a column of dates to a constant, with that read as `newdata` would be.
with_constant_read <- function(formula, name, model, columns, what) {
  class <- column_classes(model)[[name]]
  is_constant <- !any(
    all.vars(formula) %in% c(names(column_classes(model)), model$duration$name, columns)
  )
  value <- if (is_constant) {
    tryCatch(eval(formula[[2]], environment(formula)), error = function(e) NULL)
  }
  if (is_dated(class) && length(value) == 1) {
    warn_of_undated(value, class, ticked(name))
    formula[[2]] <- read_times(value, model, what, class)
  } else if (inherits(value, timed_classes)) {
    formula[[2]] <- as.vector(value)
  }
  formula
}

known_column <- function(name) {
  c(new_known(name, function(frame) frame[[name]]), code = as.name(name))
}

# The zero of a clock with this `speed`, from its known `reading` at a known `time`.
known_zero <- function(reading, speed, time) {
  force(speed)
  zero <- joined_known(reading, time, function(readings, times) zeros_of(readings, times, speed))
  c(
    replace(zero, "check", reading["check"]),
    code = bquote(.(reading$code) - .(speed) * .(time$code))
  )
}

# The model, with the code for each covariate that is `set`, so that jumps are sought in the changed
# covariates.
under_set <- function(model, set) {
  codes <- Map(set, names(set), f = function(known, name) {
    levels <- levels(outline_of(model)$frame[[name]])
    if (is.null(levels)) {
      return(known$code)
    }
    labels <- setNames(list(call("as.character", as.name(name))), name)
    call("factor", with_columns_set(known$code, labels), levels)
  })
  `attr<-`(model, "set", codes)
}

# Reads the argument of scenario() that has this `name`, as a `new_known()` or NULL for each move.
read_changes <- function(given, name, kind, model, columns) {
  process <- model$process
  formulas <- by_move(given %||% list(), process, name)
  if (name != "multiply" && any(lengths(formulas[-seq_along(process$transitions$from)]) > 0)) {
    abort("argument", "`%s` is for whole transitions. Only `multiply` can name a background.", name)
  }
  map_distinct(formulas, function(formula) {
    if (!is.null(formula)) profile_known(formula, model, columns, paste("The", ticked(name)), kind)
  })
}

changes_by_move <- function(changes, background, model) {
  process <- model$process
  known <- length(process$transitions$from) + seq_along(background)
  changes$multiply[known] <- Map(joined_known, background, changes$multiply[known], c(`*`))
  for (cause in attr(model, "excluded")) {
    changes$multiply[move_places(cause, process, "exclude")] <- list(constant_known(0))
  }
  # A floor is for the two moves of a transition together.
  for (move in known) {
    transition <- moves_of(process)$transition[move]
    if (!is.null(changes$at_least[[transition]])) {
      changes$at_least[[transition]] <- joined_known(
        changes$at_least[[transition]],
        changes$multiply[[move]],
        `-`
      )
    }
  }
  do.call(Map, c(list, changes))
}

# The columns of these data frames of profiles. Those that hold dates are themselves named "date".
marked_columns <- function(...) {
  columns <- do.call(c, lapply(list(...), function(frame) if (is.list(frame)) as.list(frame)))
  is_date <- vapply(columns, inherits, NA, c("Date", "POSIXt"))
  setNames(as.character(names(columns)), ifelse(is_date, "date", ""))
}

# The `new_known()` of a formula in a scenario or a total. A name in it is a column if the profiles
# or the model have one, and otherwise a constant.
profile_known <- function(formula, model, columns, what, kind) {
  time <- model$columns$time
  names <- value_names(formula[[2]])
  variables <- intersect(names, c(time, model$duration$name, covariate_names(model), columns))
  for (name in without(names, variables)) {
    value <- get0(name, environment(formula) %||% globalenv())
    if (is.null(value) || is.function(value) && !is_user_function(value)) {
      template <- "%s uses `%s`, which is no column of the profiles. The model's time is `%s`."
      abort("newdata", template, what, name, time)
    }
  }
  dates <- without(columns[names(columns) %in% "date"], names(column_classes(model)))
  classes <- lapply(setNames(nm = dates), function(name) read_clock(.Date(0)))
  formula_known(
    list(formula = formula, variables = variables, classes = classes),
    model,
    what,
    kind
  )
}

# Wraps the `known` that sets the covariate `name`, so that it sees that covariate's labels.
# ifelse() would turn a factor into its codes.
with_factor_labels <- function(known, name) {
  labelled <- function(use) {
    force(use)
    function(frame) {
      use(
        if (is.factor(frame[[name]])) {
          replace(frame, name, list(as.character(frame[[name]])))
        } else {
          frame
        }
      )
    }
  }
  replace(known, c("evaluate", "check"), lapply(known[c("evaluate", "check")], labelled))
}

# A function that takes the result of a formula for this covariate to its type in the fit.
covariate_reader <- function(name, model) {
  if (name %in% c(if (is.null(model$speeds)) model$columns$time, model$duration$name)) {
    template <- "`set` cannot change `%s`, which is a clock. With `clocks`, it can set the time."
    abort("argument", template, name)
  }
  fitted <- outline_of(model)$frame[[name]]
  function(values, what) {
    if (is.numeric(fitted) || is.null(fitted) && is.numeric(values)) {
      return(known_numbers(values, what, "value"))
    }
    if (is.null(fitted)) {
      return(values)
    }
    levels <- levels(fitted) %||% c(FALSE, TRUE)
    places <- match(values, levels)
    if (anyNA(places)) {
      abort(
        "formula",
        "%s gives %s, and the levels are %s. For an effect that wanes, fit it as 0 or 1.",
        what,
        quoted(values[is.na(places)][1]),
        listing(quoted(levels), 12)
      )
    }
    if (is.logical(fitted)) levels[places] else factor_like(levels[places], levels, fitted)
  }
}

check_durations_known <- function(set, changes, model) {
  from <- moves_of(model$process)$from
  for (by_move in changes) {
    for (move in which(lengths(by_move) > 0)) {
      check_follows_duration(source_variables(by_move[[move]]$variables, set), from[move], model)
    }
  }
  blocks <- function(submodel) blocks_of(model, predictors_of(model, submodel))
  sides <- c(blocks("intensity"), model$process$background, blocks("visit"))
  for (move in seq_along(sides)[length(set) > 0]) {
    state <- path_moves(model$process)$from[move]
    check_follows_duration(source_variables(sides[[move]]$variables, set), state, model)
  }
}

# Refuses `variables` that include the duration in a `state` where the fit did not follow it, as a
# forecast cannot follow it there either.
check_follows_duration <- function(variables, state, model) {
  if (any(model$duration$name %in% variables) && !state %in% model$duration$states) {
    abort(
      "formula",
      c(
        "A formula needs the duration, `%s`, in state %s. The fit follows it only in %s. Use it ",
        "there alone, or refit with it in an intensity out of that state."
      ),
      model$duration$name,
      model$process$states[state],
      listing(model$process$states[model$duration$states])
    )
  }
}

# The model, listing the `extra` columns that these `knowns` need of its profiles.
with_extra_columns <- function(model, knowns, set) {
  used <- unique(unlist(lapply(knowns, `[[`, "variables")))
  idle <- without(names(set), c(profile_columns(model), used))
  if (length(idle) > 0) {
    abort(
      "argument",
      "`set` names `%s`%s, which no intensity or value uses.",
      idle[1],
      suggestion(idle[1], needed_covariates(model))
    )
  }
  attr(model, "unneeded") <- without(attr(model, "unneeded"), used)
  `attr<-`(model, "extra", without(used, profile_columns(model)))
}

# The numbers of `profiles` and of `times` on which formulas are tried before a forecast starts.
typical_counts <- c(profiles = 200, times = 9)

# A frame of some profiles of a population and of its reference, at times from their start to the
# `end`. Formulas are tried on it.
typical_frame <- function(population, model, end) {
  rows <- spread_rows(seq_along(population$start), typical_counts[["profiles"]])
  frame <- take_rows(population$profiles, rows)
  frame[[1]] <- population$start[rows]
  waits <- outer(pmax(end - frame[[1]], 0), seq(0, 1, length.out = typical_counts[["times"]]))
  frame <- moved_on(take_rows(frame, c(row(waits))), model, c(waits))
  if (is.null(population$reference)) {
    return(frame)
  }
  as_frame(Map(c, frame, typical_frame(population$reference, model, end)))
}

check_knowns <- function(knowns, set, population, model) {
  if (length(knowns) == 0) {
    return(invisible())
  }
  frame <- typical_frame(population, model, last_time(model))
  lapply(set, function(known) known$check(frame))
  frame <- with_set(frame, set)
  for (known in Filter(function(other) !any(vapply(set, identical, NA, other)), knowns)) {
    known$check(frame)
  }
  lapply(knowns, inform_of_duration_windows, frame, model)
}

# Says if a formula may have a short window in the duration. That lies at no fixed time, so no mesh
# has edges for it.
inform_of_duration_windows <- function(known, frame, model) {
  name <- model$duration$name
  if (!any(name %in% all.vars(known$code))) {
    return(invisible())
  }
  frame <- frame[union(name, names(frame))]
  frame[[1]] <- rep(0, nrow(frame))
  triggers <- find_triggers(known$code, model, name, kinks = TRUE, clock = name)
  is_unread <- any(vapply(triggers, `[[`, NA, "is_unread"))
  breaks <- if (!is_unread) trigger_breaks(triggers, frame, time_span(model))
  starts <- cbind(seq_len(nrow(frame)), 0)
  if (is_unread || any(is_crowded(rbind(breaks, starts), time_span(model)))) {
    inform_once(
      "duration_window",
      c(
        "A formula may have a short window in the duration, `%s`. That lies at no fixed time, so ",
        "one narrower than about %s units of time may be missed. Spread the same risk over a ",
        "wider window."
      ),
      name,
      signif(narrow_share * time_span(model), 2)
    )
  }
}
