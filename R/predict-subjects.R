# Reads the arguments that predict() and passage() share: who starts when and where, how they are
# averaged, and whom they are compared with.
#
# `given` is a list of those arguments, with NULL for any that is missing. Its `by` is from
# `read_by()`, and its `weights` from `read_weights()`.

# The fit, ready to read the profiles. They need the columns of any formula for first states, and
# the fit's own subjects need those of `by`. `caller` is where the fit's data may be found.
for_subjects <- function(object, given, caller) {
  formulas <- Filter(is_formula, given[c("initial", "reference_from")])
  Map(check_mix, formulas, names(formulas), list(object$model))
  by <- if (is.null(given$newdata) && is.null(given$history)) given$by
  if (object$model$columns$time %in% by) {
    abort("argument", "`by` cannot be the time. Give `newdata` with a column for the groups.")
  }
  wanted <- unique(c(unlist(lapply(formulas, all.vars)), by))
  if (length(wanted) == 0) {
    return(object)
  }
  model <- with_data_columns(object, wanted, caller)
  check_columns(by, model$history$frame, "newdata", "for `by`", "data")
  wanted <- intersect(wanted, names(model$history$frame))
  attr(model, "unneeded") <- without(attr(model, "unneeded"), wanted)
  attr(model, "extra") <- c(attr(model, "extra"), without(wanted, profile_columns(model)))
  replace(object, "model", list(model))
}

# The model, as if it had any of the `wanted` columns of the fit's data among its covariates.
with_data_columns <- function(object, wanted, caller) {
  model <- object$model
  history <- rows_of(model, "Give `newdata`.")
  wanted <- without(wanted, names(history$frame))
  data <- if (length(wanted) > 0) call_data(object, caller, wanted)
  if (!is.data.frame(data) || nrow(data) != history$input_rows) {
    return(model)
  }
  for (name in intersect(wanted, names(data))) {
    values <- data[[name]][history$row]
    if (inherits(values, timed_classes)) {
      model$covariate_clocks[[name]] <- read_clock(values)
      values <- as_time(values, read_clock(values))
    }
    values <- plain_column(values, name, "data")
    if (name %in% names(model$speeds)) {
      values <- read_zeros(values, name, model$speeds[[name]], records_of(history))
    }
    model$history$frame[[name]] <- if (is.character(values)) factor(values) else values
  }
  model
}

# `fit` is the `object` as it was fitted. `counted(population)` gives the profiles that count in an
# average. Returns:
#
# population  With any reference. For an average it has `groups`: a population for each of them.
# shown       The columns that describe each profile, or each group.
# intervals   With the uncertainty of any estimated first states.
# assumed     What a heading must say: see `describe_subjects()`.
read_subjects <- function(object, fit, given, intervals, counted = NULL) {
  model <- object$model
  check_reference(given)
  estimated <- estimate_starts(model, fit, given, intervals)
  given[names(estimated$starts)] <- estimated$starts
  population <- read_population(object, given, estimated$intervals) |>
    with_weights(model, given$weights, given$history %||% given$newdata, given$average)
  count <- length(population$start)
  reference <- if (is.data.frame(given$reference)) {
    from <- given$reference_from
    read_reference(model, given$reference, from, count, given$average, given$weights$column)
  }
  subjects <- if (given$average) {
    rows <- if (is.null(counted)) seq_len(count) else counted(population)
    averaged_subjects(population, rows, model, given, reference)
  } else if (is.null(reference)) {
    list(population = population, shown = population$shown)
  } else {
    rows <- rep_len(seq_len(nrow(reference$profiles)), count)
    paired <- with_paired_reference(population, model, reference, rows)
    list(population = paired, shown = population$shown, pairing = "paired")
  }
  assumed <- describe_subjects(model, given, subjects, reference)
  c(subjects[c("population", "shown")], list(intervals = estimated$intervals, assumed = assumed))
}

check_reference <- function(given) {
  if (is.null(given$reference)) {
    if (!is.null(given$reference_from)) {
      abort("argument", "`reference_from` needs a `reference` to compare with.")
    }
  } else if (is.null(given$by)) {
    check_data_frame(given$reference, "reference", "newdata")
  } else if (!is.data.frame(given$reference) && !is.null(given$reference_from)) {
    abort("argument", "A group has its own first states, so `reference_from` does not apply to it.")
  }
}

# The `starts` that are formulas, each as a `new_mix()`, and the `intervals` that allow for them. A
# formula for `initial` serves a reference that has no first states of its own.
estimate_starts <- function(model, fit, given, intervals) {
  if (is_formula(given$initial) && is.data.frame(given$reference)) {
    given$reference_from <- given$reference_from %||% given$initial
  }
  formulas <- Filter(is_formula, given[c("initial", "reference_from")])
  first <- first_identical(formulas)
  mixes <- Map(
    mix_for,
    formulas[unique(first)],
    names(formulas)[unique(first)],
    list(model),
    list(fit)
  )
  joint <- with_mix_uncertainty(mixes, fit, intervals)
  list(starts = setNames(joint$mixes[first], names(formulas)), intervals = joint$intervals)
}

# For an average of these `rows` of the `population`: its `population` and `shown`, as above; the
# `pairing` of any reference; and the title of the `group` that is the reference, if one is.
averaged_subjects <- function(population, rows, model, given, reference) {
  groups <- if (!is.null(given$by)) {
    argument <- c("newdata", "history")[1 + !is.null(given$history)]
    number_groups(take_rows(by_columns(population, given, argument), rows), argument)
  }
  members <- unname(split(rows, groups$number %||% 1))
  for (j in which(vapply(members, function(in_group) sum(population$weights[in_group]) == 0, NA))) {
    abort("argument", "`weights` are all zero for %s.", group_titles(groups$labels)[j])
  }
  subjects <- list(population = take_population(population, rows), shown = groups$labels)
  parts <- lapply(members, take_population, population = population)
  if (!is.null(reference)) {
    split <- reference_rows(given$reference, groups$labels)
    subjects$pairing <- pairing_of(population, reference, members, split, rows)
    attach <- if (subjects$pairing == "paired") with_paired_reference else with_whole_reference
    everyone <- list(seq_len(nrow(reference$profiles)))
    others <- switch(subjects$pairing, paired = members, split = split, whole = everyone)
    parts <- Map(attach, parts, list(model), list(reference), others)
    subjects$population$reference <- tried_profiles(parts)
  } else if (!is.null(given$reference)) {
    number <- reference_group(given$reference, groups$labels)
    parts <- lapply(parts[-number], replace, "reference", parts[number])
    subjects$shown <- take_rows(groups$labels, seq_along(members)[-number])
    subjects[c("pairing", "group")] <- list("group", group_titles(groups$labels)[number])
  }
  subjects$population$groups <- parts
  subjects
}

# A frame of the columns of `by`, with a row for each profile. A history has those of its last row.
by_columns <- function(population, given, argument) {
  data <- given[[argument]]
  if (is.null(data)) {
    shown <- c(population$shown, population$profiles)[given$by]
    return(as_frame(shown))
  }
  check_columns(given$by, data, "newdata", "for `by`", argument)
  rows <- population$last_rows %||% rep_len(seq_len(nrow(data)), length(population$start))
  if (any(lengths(.subset(data, given$by)) != nrow(data))) {
    abort("newdata", "Each column in `by` must be a vector.")
  }
  take_rows(.subset(data, given$by), rows)
}

# Whether a `reference` is "paired" with the profiles, row by row; "split" into groups of its own;
# or compared "whole" with each group. The groups have these `members`, which are all the `rows`.
pairing_of <- function(population, reference, members, split, rows) {
  is_paired <- nrow(reference$profiles) == length(population$start)
  if (is.null(split)) {
    return(if (is_paired) "paired" else "whole")
  }
  if (is_paired && identical(lapply(split, intersect, rows), members)) "paired" else "split"
}

# The references of all the groups, as far as `typical_frame()` needs them to try a formula.
tried_profiles <- function(groups) {
  references <- lapply(groups, `[[`, "reference")
  profiles <- as_frame(do.call(Map, c(list(c), lapply(references, `[[`, "profiles"))))
  starts <- unlist(lapply(references, `[[`, "start"))
  replace(references[[1]], c("profiles", "start"), list(profiles, starts))
}

# by         The columns of the groups.
# subjects   How many of the fit's own subjects stand in for `newdata`, if they do.
# mix        The formula for the first states, as text.
# is_fresh   Whether those states are taken as just entered, though the time in them matters.
# latent     The latent variables that are averaged over, and `is_late`, whether anyone starts after
#            the time at which the model gives their distribution.
# reference  NULL, or its `pairing`, any `group` that it is, and the `state` or `mix` that it starts
#            in. It `has_states` if those are its own.
describe_subjects <- function(model, given, subjects, reference) {
  population <- subjects$population
  has_history <- !is.null(given$history)
  text <- function(mix) if (is_mix(mix)) deparse1(mix$formula)
  latent <- without(used_latent(model, forecast_predictors(model)), names(population$profiles))
  starts <- reference$starts
  list(
    by = given$by,
    subjects = if (is.null(given$newdata) && !has_history && length(population$shown) > 0) {
      length(population$start)
    },
    mix = text(given$initial),
    is_fresh = is_mix(given$initial) &&
      has_duration(model) &&
      all(population$profiles[[model$duration$name]] == 0),
    latent = if (!has_history) latent,
    is_late = max(population$start) > first_time(model) + time_margin(model),
    reference = if (!is.null(subjects$pairing)) {
      list(
        pairing = subjects$pairing,
        group = subjects$group,
        has_states = !is.null(starts),
        state = without(starts$from, "mixed"),
        mix = text(starts$mix)
      )
    }
  )
}
