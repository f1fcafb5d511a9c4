#' Transition probability and intensity matrices for one profile
#'
#' `P.pred()` gives the transition probabilities from the first time in `newdata` to each later
#' one, and `Q.pred()` the intensities at each time. These are flexmsm's functions, and allow
#' covariates to change from row to row. For many profiles, averages, differences or lengths of
#' stay, use [predict.splinemsm()].
#'
#' `P.pred()` follows the fit's `grid`. Under `"visits"` the intensities of each row hold until
#' the next, so the result depends on the spacing of the rows: use that of the visits. Otherwise
#' time runs between the rows, and each row's covariates hold until the next. Under `"auto"` it is
#' as accurate as [predict.splinemsm()].
#'
#' With a `duration`, `P.pred()` takes the time already spent from the first row, and `Q.pred()` the
#' duration on each row. Without that column, the duration is the time since the first row.
#'
#' Intervals are the paper's: quantiles over normal draws of the coefficients, which [set.seed()]
#' reproduces. Where data are sparse, those of [predict.splinemsm()] cover better: see [intervals].
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame of one profile at increasing times, with the time column and the
#'   covariates.
#' @param get.CI Logical: compute intervals?
#' @param n.sim.CI Integer: the number of draws.
#' @param prob.lev Number: one minus the level of the intervals.
#' @param plot.P,plot.Q Logical: plot the curves?
#' @param which.plots `NULL` for all facets; one integer `n` for the first `n`; or a vector of
#'   facet numbers or of names such as `"1->2"`.
#' @param rug Logical: mark the times at which each pair of states was seen?
#' @param params.0 Numeric coefficients to use in place of the estimates, or `NULL`. The model
#'   need not then have been fitted, in which case there are no intervals.
#' @param cond.list.2d A named list of values for the other covariates in surface plots, or `NULL`
#'   for those in the first row of `newdata`.
#' @param plot.Q.2d Logical: plot each intensity that has a smooth of two variables as a surface
#'   over them?
#' @param ... Graphical arguments for [plot()], or for [persp()] if only surfaces are plotted.
#' @return A list, invisibly if it was plotted. With `C` states, `P.pred()` gives:
#' \describe{
#'   \item{`P.pred`, `P.CI.lower`, `P.CI.upper`}{`C` by `C`, from the first time to the last.}
#'   \item{`P.hist`, `P.CI.lower.hist`, `P.CI.upper.hist`}{`C` by `C` by time.}
#'   \item{`P.sim.hist`}{`C` by `C` by time by draw.}
#'   \item{`full.X`}{The transitions' design matrices at `newdata`, side by side.}
#' }
#' `Q.pred()` gives `Q.hist`, `Q.CI.lower` and `Q.CI.upper` (`C` by `C` by time; the limits also
#' as `Q.CI.lower.list` and `Q.CI.upper.list`), `Q.sim.hist` and `full.X`. Without intervals,
#' their fields are `NULL`.
#' @examples
#' f <- years ~ s(years, bs = "cr") + dage + pdiag
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' patient <- data.frame(years = 0:5, dage = 26, pdiag = 1)
#' P.pred(fit, patient, plot.P = TRUE)$P.pred
#' Q.pred(fit, patient, plot.Q = TRUE)$Q.hist[, , 1]
#' @export
# nolint start: object_name_linter.
P.pred <- function(
  object,
  newdata,
  get.CI = TRUE,
  n.sim.CI = 1000,
  prob.lev = 0.05,
  plot.P = FALSE,
  which.plots = NULL,
  rug = FALSE,
  params.0 = NULL,
  ...
) {
  # nolint end
  object <- check_fit(object, fitted = is.null(params.0))
  model <- object$model
  check_present(c(newdata = missing(newdata)))
  frame <- read_profile(model, newdata)
  check_in_order(frame[[1]], model$clock)
  frame <- with_steady_clocks(frame, model)
  local_progress("Predicting")
  if (is.null(params.0)) {
    warn_again(object)
    inform_if_held(object)
  }
  centre <- if (is.null(params.0)) coef(object) else check_coefficients(params.0, model)
  forecast <- covariate_path_forecast(replace(object, "coefficients", list(centre)), frame)
  arrays <- matrix_histories(object, forecast, centre, get.CI, n.sim.CI, prob.lev, nrow(frame))
  # fmt: skip
  last <- function(history) if (!is.null(history)) history[, , nrow(frame)]
  result <- list(
    P.pred = last(arrays$estimate),
    P.CI.lower = last(arrays$lower),
    P.CI.upper = last(arrays$upper),
    P.hist = arrays$estimate,
    P.CI.lower.hist = arrays$lower,
    P.CI.upper.hist = arrays$upper,
    full.X = full_design(model, frame, "newdata"),
    P.sim.hist = arrays$draws
  )
  if (!check_flag(plot.P, "plot.P")) {
    is_given <- c(which.plots = !is.null(which.plots), rug = !isFALSE(rug), ... = ...length() > 0)
    inform_of_idle(is_given, "`plot.P` is FALSE")
    return(result)
  }
  plot_histories(model, frame[[1]], arrays, "probability", which.plots, rug, ...)
  invisible(result)
}

#' @rdname P.pred
#' @export
# nolint start: object_name_linter.
Q.pred <- function(
  object,
  newdata,
  get.CI = TRUE,
  n.sim.CI = 1000,
  prob.lev = 0.05,
  plot.Q = FALSE,
  which.plots = NULL,
  cond.list.2d = NULL,
  plot.Q.2d = FALSE,
  rug = TRUE,
  ...
) {
  # nolint end
  object <- check_fit(object)
  model <- object$model
  check_present(c(newdata = missing(newdata)))
  frame <- read_profile(model, newdata)
  surfaces <- check_flag(plot.Q.2d, "plot.Q.2d")
  # A surface's rows need not be a history.
  if (check_flag(plot.Q, "plot.Q") || !surfaces) {
    check_in_order(frame[[1]], model$clock)
  }
  local_progress("Predicting")
  warn_again(object)
  inform_if_held(object)
  mesh <- new_mesh(frame, numeric(), seq_len(nrow(frame)), "intensities")
  forecast <- function(intervals) {
    profile_set <- first_row_profile_set(model, frame)
    pass <- matrix_pass(model, "intensity")
    forecast_mixtures(
      object,
      pass,
      profile_set,
      function(start) frame[[1]],
      new_shares(1),
      intervals,
      mesh
    )
  }
  arrays <- matrix_histories(
    object,
    forecast,
    coef(object),
    get.CI,
    n.sim.CI,
    prob.lev,
    nrow(frame)
  )
  if (length(singular_rows(model, frame)) > 0) {
    arrays <- lapply(arrays, as_limits, model)
  }
  for (limit in intersect(c("lower", "upper"), names(arrays))) {
    arrays[[limit]][rep_len(bandless_intensities(object), length(arrays[[limit]]))] <- NA
  }
  result <- list(
    Q.hist = arrays$estimate,
    Q.CI.lower = arrays$lower,
    Q.CI.upper = arrays$upper,
    Q.CI.lower.list = arrays$lower,
    Q.CI.upper.list = arrays$upper,
    full.X = full_design(model, frame, "newdata"),
    Q.sim.hist = arrays$draws
  )
  if (plot.Q) {
    plot_histories(model, frame[[1]], arrays, "intensity", which.plots, rug, ...)
  }
  if (surfaces) {
    plot_intensity_surfaces(object, frame, cond.list.2d, which.plots, if (!plot.Q) list(...))
  }
  is_given <- c(which.plots = !is.null(which.plots), rug = !isTRUE(rug), ... = ...length() > 0)
  inform_of_idle(is_given & !plot.Q & !surfaces, "`plot.Q` is FALSE")
  inform_of_idle(c(cond.list.2d = !is.null(cond.list.2d) && !surfaces), "`plot.Q.2d` is FALSE")
  if (plot.Q || surfaces) invisible(result) else result
}

read_profile <- function(model, newdata) {
  frame <- read_newdata(with_given_latent(model, names(newdata)), newdata, with_time = TRUE)
  warn_if_outside(frame[[1]], model)
  for (name in intersect(latent_columns(model), names(frame))) {
    if (length(unique(frame[[name]])) > 1) {
      abort("newdata", "`%s` is latent, so it must be the same on all rows of a profile.", name)
    }
  }
  frame[without(model$duration$name, names(newdata))] <- list(frame[[1]] - min(frame[[1]]))
  frame
}

# The rows of one profile, whose clocks run on from the first. The others must agree with that.
with_steady_clocks <- function(frame, model) {
  records <- list(id = rep(1L, nrow(frame)), row = seq_len(nrow(frame)), time = frame[[1]])
  readings <- as_readings(frame, model)
  remedy <- "In `newdata`, give its reading at the time of each row."
  for (name in intersect(names(model$speeds), names(frame))) {
    speed <- model$speeds[[name]]
    check_readings(readings[[name]], name, speed, records, records$row, records$id, remedy)
    frame[[name]] <- frame[[name]][1]
  }
  frame
}

matrix_pass <- function(model, type, scenario = NULL) {
  prediction_request(model, type, scenario = scenario)$passes[[1]]
}

# The profile set of the first row of `frame`, which starts from every state in turn.
first_row_profile_set <- function(model, frame) {
  new_profile_set(take_rows(frame, 1), read_initial(model$process$states, NULL, NULL)$initial)
}

# The scenario in which each row's covariates hold until the next.
covariate_path_scenario <- function(model, frame) {
  covariates <- frame[without(names(frame)[-1], model$duration$name)]
  set <- lapply(Filter(function(values) any(values != values[1]), covariates), function(values) {
    rows <- union(1, which(values != previous(values)))
    place <- bquote(findInterval(.(as.name(names(frame)[1])), .(c(-Inf, frame[[1]][rows[-1]]))))
    stats::as.formula(bquote(~ .(values[rows])[.(place)]), baseenv())
  })
  scenario(set)
}

# A function of any intervals that returns `forecast_mixtures()` from the first row of `frame` to
# each row, by the fit's rule for time.
covariate_path_forecast <- function(object, frame) {
  model <- object$model
  profile_set <- first_row_profile_set(model, frame)
  is_held <- !is_refined(model$grid) && !has_cohorts(model$grid)
  pass <- matrix_pass(model, "probability", if (!is_held) covariate_path_scenario(model, frame))
  mesh <- if (is_held) held_mesh(model, frame)
  function(intervals) {
    forecast_mixtures(
      object,
      pass,
      profile_set,
      function(start) frame[[1]],
      new_shares(1),
      intervals,
      mesh
    )
  }
}

# The mesh for piecewise-constant intensities: the steps between the rows, over each of which they
# are held.
held_mesh <- function(model, frame) {
  rows <- nrow(frame)
  if (!model$grid$moves || rows == 1) {
    return(new_mesh(frame, diff(frame[[1]]), seq_len(rows) - 1, "held"))
  }
  timeline <- engine_timeline(model, unseen_history(frame))
  check_grid_size(timeline, model)
  nodes <- from_rust(rust_nodes(timeline))
  # Adjacent segments share a node.
  step <- cumsum(nodes$time != previous(nodes$time) | nodes$row != previous(nodes$row))
  first <- which(!duplicated(step))
  stops <- cumsum(c(0, tabulate(nodes$row[first], rows - 1)))
  cells <- c(rowsum(nodes$weight, step, reorder = FALSE))
  new_mesh(take_rows(frame_at_nodes(nodes, frame, model), first), cells, stops, "held")
}

# As much of a history as a grid needs, for one subject with these rows.
unseen_history <- function(frame) {
  rows <- nrow(frame)
  list(
    frame = frame,
    time = frame[[1]],
    scheme = rep(schemes[c("entry", "panel")], c(1, rows - 1)),
    recorded = rep(1L, rows),
    sets = list(1L),
    weight = rep(1, rows),
    noisy = logical(rows)
  )
}

# `estimate`, and with intervals `lower`, `upper` and `draws`: arrays by from, to, time and draw.
matrix_histories <- function(object, forecast, centre, wanted, count, tail, times) {
  states <- object$model$process$states
  shape <- c(length(states), length(states), times)
  as_array <- function(values, draws = NULL) {
    aperm(array(values, c(shape, draws)), c(2, 1, 3, 4)[seq_len(3 + length(draws))])
  }
  intervals <- if (check_flag(wanted, "get.CI") && is_fitted(object) && !is_moved(object)) {
    count <- check_draws(count, "n.sim.CI", 1)
    check_limit("values", prod(count, shape), "values", "Ask for fewer times or draws.")
    levels <- tail_levels(1 - check_fraction(tail, "prob.lev"))
    draws <- stack_coefficients(object$model, normal_draws(object, count, centre))
    list(method = "draws", draws = draws)
  }
  results <- forecast(intervals)
  arrays <- list(estimate = as_array(results$estimate))
  if (!is.null(intervals)) {
    simulated <- results$values
    bands <- row_quantiles(simulated, levels)
    arrays[c("lower", "upper", "draws")] <- list(
      as_array(bands[1, ]),
      as_array(bands[2, ]),
      as_array(simulated, count)
    )
  }
  # Plain numbers need no labels, and flexmsm's arrays have none.
  if (identical(states, as.character(seq_along(states)))) {
    return(arrays)
  }
  lapply(arrays, `dimnames<-`, list(from = states, to = states))
}
