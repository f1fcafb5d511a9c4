# Forecasts for intensities that depend on the time in a state.

# The difference allowed between the rule that draws take and the next, which estimates take.
cohort_tolerance <- 2e-4

# Cells are few, as each adds cohorts to all that follow. Times need not be edges.
first_cohort_mesh <- function(model, start, last, corners) {
  corners <- c(corners, model$grid$breaks, if (model$grid$rule == "auto") model$grid$edges)
  margin <- 1e-9 * time_span(model)
  sort(unique(c(start, corners[corners > start + margin & corners < last - margin], last)))
}

# Rust's `Course`, in which the entries of each profile's starting distribution are cohorts.
new_course <- function(model, request, profiles, overshoots, level) {
  count <- length(model$process$states)
  cohorts <- request$cohorts %||%
    list(
      state = matrix(seq_len(count), count, nrow(profiles)),
      age = rep(profiles[[model$duration$name]], each = count)
    )
  if (!is.null(request$cohorts)) {
    cohorts <- lapply(cohorts, function(values) values[, profiles$.origin, drop = FALSE])
    stated <- which(!is.na(profiles$.spent))
    cohorts$age[, stated] <- rep(profiles$.spent[stated], each = nrow(cohorts$age))
  }
  ages <- unique(c(cohorts$age))
  c(
    engine_rule(model, level),
    list(
      ages = ages,
      cohort_state = c(cohorts$state),
      cohort_age = match(cohorts$age, ages),
      overshoots = overshoots
    )
  )
}

# From `edges[1]` to each of `times`. The covariates follow any `path` in the request.
cohort_forecast <- function(model, request, profiles, edges, times, level) {
  stops <- findInterval(times, edges)
  forecast <- new_forecast(model, request, NULL, diff(edges), stops - 1, FALSE, profiles$.origin)
  forecast$course <- new_course(model, request, profiles, times - edges[stops], level)
  places <- from_rust(rust_course(forecast))
  if (length(places$offset) == 0) {
    places <- list(offset = 0, duration = time_span(model))
  }
  check_limit(
    "design",
    design_entries(length(places$offset), model),
    "design matrix entries",
    "Ask for fewer times."
  )
  nodes <- node_frame(model, request, edges[1] + places$offset)
  longest <- if (is.null(request$ends)) Inf else max(outline_of(model)$frame[[model$duration$name]])
  nodes[[model$duration$name]] <- pmin(places$duration, longest)
  if (!is.null(request$path)) {
    rows <- findInterval(nodes[[1]], request$path[[1]])
    nodes <- replace(take_rows(request$path, rows), names(nodes), nodes)
  }
  forecast$blocks <- lapply(intensity_blocks(model), split_block, profiles, nodes)
  forecast
}

# As `converged_forecast()`. `estimate(forecast)` runs one at the fit's coefficients.
converged_cohorts <- function(model, request, profiles, edges, times, estimate) {
  level <- 3L + is_singular(model)
  before <- Inf
  for (round in 1:30) {
    errors <- cohort_errors(model, request, profiles, edges, level, estimate)
    is_costly <- length(edges) * collocations[["order", level + 1L]] > 1500
    if (sum(errors) < cohort_tolerance || is_costly || round == 30) {
      break
    }
    # Shorter cells do little for a singularity.
    if (all(sum(errors) > before / 2, sum(errors) < 1e-2, level + 1L < ncol(collocations))) {
      level <- level + 1L
      before <- Inf
    } else {
      edges <- divide_cells(edges, 1 + (errors > max(errors) / 8))
      before <- sum(errors)
    }
  }
  at <- function(level) cohort_forecast(model, request, profiles, edges, times, level)
  list(
    edges = edges,
    forecast = at(level),
    values = estimate(at(level + 1L))$values,
    error = sum(errors) * (sum(errors) > 5 * cohort_tolerance)
  )
}

# For each cell, how much it changes the difference between two levels, in any probability or
# result.
cohort_errors <- function(model, request, profiles, edges, level, estimate) {
  if (length(edges) == 1) {
    return(0)
  }
  count <- length(model$process$states)
  is_time <- colSums(request$outputs[count + seq_len(count), , drop = FALSE] != 0) > 0
  scales <- c(ifelse(is_time, time_span(model), 1), rep(1, count))
  request$outputs <- cbind(request$outputs, diag(1, nrow(request$outputs), count))
  both <- lapply(level + 0:1, function(level) {
    estimate(cohort_forecast(model, request, profiles, edges, edges, level))$values
  })
  gaps <- (both[[1]] - both[[2]]) / pmax(abs(both[[2]]), scales)
  dim(gaps) <- c(nrow(gaps) / length(edges), length(edges), nrow(profiles))
  changes <- abs(gaps[, -1, , drop = FALSE] - gaps[, -length(edges), , drop = FALSE])
  apply(replace(changes, is.na(changes), 1), 2, max)
}

# The cohorts of each subject at their last row: `cohorts`, matrices of the `state` and `age` with a
# column for each subject; and their chances as a population's `initial`, for each of `coordinates`.
last_cohorts <- function(object, history, coordinates) {
  problem <- new_problem(object$model, object$control, history = with_one_more_row(object, history))
  input <- engine_model(problem)
  counts <- from_rust(rust_endings(input, coordinates[, 1, drop = FALSE], problem$control))$count
  shape <- c(max(counts), length(counts))
  remedy <- "Ask for fewer subjects or draws."
  check_limit("values", prod(shape, ncol(coordinates)), "values", remedy)
  found <- from_rust(rust_endings(input, coordinates, problem$control))
  places <- sequence(counts) + shape[1] * rep(seq_along(counts) - 1, counts)
  chances <- matrix(0, prod(shape), ncol(coordinates))
  chances[places, ] <- found$chance
  padded <- function(values) replace(array(values[1], shape), places, values)
  list(
    initial = array(chances, c(shape[1], 1, shape[2], ncol(coordinates))),
    cohorts = lapply(found[c("state", "age")], padded)
  )
}

# Decoding needs two rows, so each subject gets one more on which nothing is seen.
with_one_more_row <- function(object, history) {
  last <- which(is_last(history))
  gap <- pmax(tie_gap * time_span(object$model), 64 * .Machine$double.eps * abs(history$time[last]))
  wanted <- list(subject = history$subject[last], time = history$time[last] + gap)
  add_unobserved(history, wanted, length(object$model$process$states))$history
}

# For a state in which the duration was only ever the time, zero is right at the origin alone.
inform_of_fresh_start <- function(model, population, newdata) {
  duration <- model$duration
  if (is.null(duration) || duration$name %in% names(newdata) || !is.null(population$cohorts)) {
    return(invisible())
  }
  starts_there <- apply(population$initial > 0, 1, any)[duration$tied]
  late <- duration$tied[starts_there & duration$origin < max(population$start)]
  if (length(late) > 0) {
    inform(
      "duration",
      c(
        "Profiles start with `%1$s` = 0, but in the data everyone in state %2$s had been there ",
        "since the first time. To follow them from a later `start`, give `newdata` a column `%1$s`."
      ),
      duration$name,
      model$process$states[late[1]]
    )
  }
}
