#' A smooth for intensities over time
#'
#' `s(time, bs = "hz")` is the default smooth of time and of [clocks] in [splinemsm()]. It can
#' follow a peak soon after a common origin, such as surgery or diagnosis, and stay smooth for years
#' afterwards.
#'
#' It is a natural cubic spline in `log(time - origin + shift)`, plus a straight line in time. The
#' origin is the earliest time in the data. The straight lines in time and in log time are not
#' penalised, so a very smooth fit is a Gompertz intensity, nearly a Weibull one, or a mixture.
#' Departures from them are penalised by their curvature and by their slope. The second penalty
#' stops a fall from going on for ever where no more events occur, and the weak `prior` does the
#' same for the lines. An estimated smoothing parameter always leaves room for departures of about
#' 10%, as bands would otherwise be too narrow for an intensity that is close to the lines but not
#' on them.
#'
#' In this package the `shift` is half the time by which a twentieth of the moves have been seen. If
#' subjects enter at different times, as on a scale of age or dates, no origin is special, and the
#' shift is large enough to make the scale nearly even. Half of the knots follow the moves. None of
#' this depends on the unit or origin of time. In [mgcv::gam()], which knows nothing of moves, the
#' distinct values of the variable stand in for them.
#'
#' Often no move can happen for a while, as in pregnancy or incubation, or none happens after some
#' time. The smooth of that transition then levels off in the empty stretch, so that it can neither
#' plunge nor rebound, and all the time at risk there bounds it. Its origin and knots are those of
#' the rest of the range. This needs a twentieth of the range at the start, or four fifths at the
#' end, with far too much time at risk to be empty by chance. The level is never zero: about one
#' move is still expected in the stretch. Given `knots`, and margins of tensor products, are left as
#' they are.
#'
#' It is also the default smooth of a `duration`, whose origin is zero. There it has no free lines
#' and no least roughness, so that it can shrink to nothing, which is the Markov model. Its `shift`
#' is at least four of the units to which the times are rounded.
#'
#' If moves are timed in whole units, such as years, knots are kept one and a half units apart, as a
#' smooth could otherwise spike at each whole time. A short follow-up may then have fewer by
#' default.
#'
#' `k` is the number of knots: 10 by default, and at least 4. `xt = list(shift = )` sets the shift,
#' and the argument `knots` of the fitting function may give all `k` knots, as times. `m` is
#' refused. Before the origin, only the straight line in time continues, unless it has levelled off.
#'
#' @param object A smooth specification from [mgcv::s()], or for `Predict.matrix()` a built smooth.
#' @param data A list or data frame with the smooth's variable.
#' @param knots A list that may hold the knots, named by that variable.
#' @return A smooth of class `"hz.smooth"`, or its numeric design matrix. These methods are called
#'   by mgcv.
#' @examples
#' fit <- fmsm(years ~ s(years, bs = "hz"), IDM_cav, PTNUM, state, death = TRUE,
#'             transitions = c("1->2", "1->3", "2->3"), grid = "auto", prior = "weak")
#' plot(fit)
#' @name hz.smooth
#' @aliases hz
#' @importFrom mgcv smooth.construct Predict.matrix
#' @method smooth.construct hz.smooth.spec
#' @export
smooth.construct.hz.smooth.spec <- function(object, data, knots) {
  times <- check_hazard_spec(object, data)
  given <- knots[[object$term]]
  moves <- object$xt$moves %||% distinct_as_moves(times)
  active <- if (is.null(given)) object$xt$active
  if (!is.null(active)) {
    times <- within_range(times, active)
    moves <- moves_within(moves, range(times))
  }
  origin <- min(times, given, moves$origin)
  gap <- if (is.null(given)) moves$least_gap
  count <- knot_count(object$bs.dim, max(times) - origin, gap)
  clock <- list(
    origin = origin,
    shift = object$xt$shift %||% hazard_shift(moves, origin, max(times))
  )
  log_knots <- if (is.null(given)) {
    kept_apart(hazard_knots(clock, moves, max(times), count), clock, gap)
  } else {
    log_time(clock, check_hazard_knots(given, count))
  }
  spec <- structure(
    list(term = "u", dim = 1, bs.dim = count, fixed = FALSE),
    class = "cr.smooth.spec"
  )
  spline <- mgcv::smooth.construct(spec, list(u = log_knots), list(u = log_knots))
  has_lines <- !isTRUE(moves$is_duration)
  parts <- hazard_penalty(spline$S[[1]], log_knots, has_lines)
  unpenalised <- if (has_lines) 3 else 1
  knots <- clock$origin + clock$shift * expm1(log_knots)
  easing <- c(diff(knots)[1], diff(knots)[count - 1]) * easing_share
  fields <- list(
    spline = structure(spline[c("term", "bs.dim", "xp", "F")], class = class(spline)),
    # A mesh follows these, so they run on for as long as the clock is coming to a stop.
    time.knots = sort(c(
      knots,
      Filter(is.finite, c(active + outer(c(-1, 1) * easing, c(3, 6, 12))))
    )),
    # Whether the rounding of the times leaves no room for another knot.
    is.finest = isTRUE((max(times) - origin) / count < gap),
    active = active,
    easing = if (!is.null(active)) easing,
    line = parts$line,
    trend = parts$trend,
    least.spread = if (has_lines) least_roughness else 0,
    S = if (!object$fixed) list(parts$penalty) else list(),
    bs.dim = count,
    df = count,
    rank = count - unpenalised,
    null.space.dim = unpenalised,
    noterp = TRUE
  )
  object[c(names(clock), names(fields))] <- c(clock, fields)
  object$xt <- NULL
  class(object) <- "hz.smooth"
  object$X <- Predict.matrix.hz.smooth(object, data)
  object
}

#' @rdname hz.smooth
#' @method Predict.matrix hz.smooth
#' @export
Predict.matrix.hz.smooth <- function(object, data) {
  times <- eased_times(object, as.numeric(data[[object$term]]))
  spline <- mgcv::Predict.matrix(object$spline, list(u = log_time(object, times)))
  # The spline comes close to a line in time. Adding what it lacks makes that line exact.
  lacking <- (times - object$origin) / object$shift - spline %*% expm1(object$spline$xp)
  spline + outer(drop(lacking), object$line)
}

# The share of the range of log time over which slope is penalised as much as curvature.
slope_reach <- 0.2

# The spread that departures from the lines are always allowed, on the scale of log intensity. No
# intensity is exactly a mixture of the lines, and bands that assume so are too narrow.
least_roughness <- 0.1

# The least shift of the log clock, in units of rounding. On a finer scale a smooth would follow the
# rounding of the times.
finest_units <- 4

within_range <- function(times, range) pmin(pmax(times, range[1]), range[2])

# The width over which a clock comes to a stop, as a share of the nearest gap between knots. A kink
# would need fine grids.
easing_share <- 0.25

# As `within_range()` for a smooth's `active` range, with each kink rounded by the softplus
# function, log(1 + exp(x)).
eased_times <- function(smooth, times) {
  active <- smooth[["active"]] %||% c(-Inf, Inf)
  positive_part <- function(x, width) -width * stats::plogis(-x / width, log.p = TRUE)
  if (is.finite(active[1])) {
    times <- active[1] + positive_part(times - active[1], smooth$easing[1])
  }
  if (is.finite(active[2])) {
    left <- function(times) positive_part(active[2] - times, smooth$easing[2])
    times <- smooth$origin + left(smooth$origin) - left(times)
  }
  times
}

# The `moves` that may lie in a `range` of time. Workers tell of moves only in groups, so there may
# seem to be none.
moves_within <- function(moves, range) {
  kept <- moves$end > range[1] & moves$start < range[2]
  if (!any(kept)) {
    return(distinct_as_moves(divide_cells(range, move_groups)))
  }
  times <- lapply(moves[c("start", "end")], function(times) within_range(times[kept], range))
  c(times, list(weight = moves$weight[kept], entry = moves$entry, least_gap = moves$least_gap))
}

log_time <- function(clock, times) log1p(pmax(times - clock$origin, 0) / clock$shift)

# Coefficients are values at the knots. The matrix `trend` takes them to the two lines that fit
# best, `line` gives the slope in time of those, and the `penalty` is on what they leave over.
hazard_penalty <- function(curvature, log_knots, has_lines) {
  slope <- crossprod(diff(diag(length(log_knots))) / sqrt(diff(log_knots)))
  whole <- curvature + slope / (slope_reach * diff(range(log_knots)))^2
  if (!has_lines) {
    return(list(trend = 0 * whole, line = 0 * log_knots, penalty = whole))
  }
  lines <- cbind(expm1(log_knots) / expm1(max(log_knots)), log_knots)
  fitted <- solve(crossprod(lines, whole %*% lines), crossprod(lines, whole))
  rest <- diag(length(log_knots)) - lines %*% fitted
  penalty <- crossprod(rest, whole %*% rest)
  list(
    trend = lines %*% fitted,
    line = fitted[1, ] / expm1(max(log_knots)),
    penalty = (penalty + t(penalty)) / 2
  )
}

# The shift is where the clock turns from linear to logarithmic. It is half the time by which the
# share `moves` of the moves were made. It is at least `entry` times the usual time of entry, before
# which few are at risk; and at least the share `span` of the range, so that the knots are not all
# spent on the first moments.
shift_rule <- c(moves = 0.05, entry = 4, span = 1e-4)

hazard_shift <- function(moves, origin, end) {
  early <- weighted_quantile(moves$end, moves$weight, shift_rule[["moves"]]) - origin
  shift <- max(
    early * 0.5,
    shift_rule[["entry"]] * (moves$entry - origin),
    shift_rule[["span"]] * (end - origin),
    finest_units * moves$unit
  )
  # Beyond this, time and its logarithm could hardly be told apart.
  min(shift, end - origin)
}

# The knots in log time, evenly spaced in a mixture of log time and the share of the moves that have
# been made.
hazard_knots <- function(clock, moves, end, count) {
  lattice <- seq(0, log_time(clock, end), length.out = 101)
  times <- clock$origin + clock$shift * expm1(lattice)
  # A move that is not timed exactly may be anywhere in its interval.
  made <- vapply(1:4 / 4 - 1 / 8, FUN.VALUE = lattice, function(share) {
    when <- moves$start + share * (moves$end - moves$start)
    sorted <- order(when)
    c(0, cumsum(moves$weight[sorted]))[
      findInterval(times - same_time * (end - clock$origin), when[sorted]) + 1
    ]
  })
  mixture <- lattice / max(lattice) + rowMeans(made) / sum(moves$weight)
  stats::approx(
    mixture,
    lattice,
    seq(mixture[1], max(mixture), length.out = count),
    ties = "ordered"
  )$y
}

# The least gap between knots, in units of rounding. Moves that are timed in whole units give an
# unbounded likelihood to a smooth that can spike at each unit.
least_knot_gap <- 1.5

# The number of knots: as `asked`, or by default ten, if the `span` has room for them with this
# `gap`.
knot_count <- function(asked, span, gap) {
  if (asked < 0) max(4, min(10, 1 + floor(span / gap + cell_margin))) else asked
}

# The `log_knots`, moved just enough to be a `gap` apart in time, or else spaced evenly.
kept_apart <- function(log_knots, clock, gap) {
  times <- clock$shift * expm1(log_knots)
  if (!any(diff(times) < gap)) {
    return(log_knots)
  }
  before <- (seq_along(times) - 1) * min(gap, max(times) / (length(times) - 1))
  log1p((before + pmin(cummax(times - before), max(times) - max(before))) / clock$shift)
}

distinct_as_moves <- function(times) {
  times <- unique(times)
  list(start = times, end = times, weight = rep(1, length(times)), entry = min(times))
}

check_hazard_spec <- function(object, data) {
  times <- data[[object$term[1]]]
  if (object$dim != 1 || !is.numeric(times)) {
    stop("bs = \"hz\" is a smooth of one numeric variable.")
  }
  if (object$bs.dim %in% 0:3) {
    stop("bs = \"hz\" needs a `k` of 4 or more.")
  }
  if (!all(is.na(object$p.order))) {
    stop("bs = \"hz\" does not use `m`.")
  }
  check_hazard_settings(object$xt)
  if (all(times == min(times) | times == max(times))) {
    stop("its variable takes fewer than three values, which show no curve. Remove the smooth.")
  }
  as.numeric(times)
}

check_hazard_settings <- function(settings) {
  valid <- is.null(settings) ||
    is.list(settings) && all(names(settings) %in% c("shift", "moves", "active", "bs"))
  if (!valid || !is.null(settings$shift) && !(is_number(settings$shift) && settings$shift > 0)) {
    stop("`xt` for bs = \"hz\" must be list(shift = ), with a positive number.")
  }
}

check_hazard_knots <- function(knots, count) {
  if (!is.numeric(knots) || !all(is.finite(knots)) || length(unique(knots)) != count) {
    stop("it needs ", count, " different knots, as many as `k`.")
  }
  sort(unique(knots))
}

# Makes each plain smooth of `time` an "hz" one if that is the `default`, and tells every "hz"
# smooth of time about the `moves`, which are not evaluated otherwise. One that is not a margin is
# constant outside any `active` range: see `active_ranges()`.
with_hazard_basis <- function(spec, code, time, default, moves, active = NULL) {
  if (!is.null(spec$margin)) {
    spec$margin <- lapply(spec$margin, with_hazard_basis, code, time, FALSE, moves)
  }
  if (!identical(spec$term, time) || !is.null(spec$margin)) {
    return(spec)
  }
  if (default && !any(c("bs", "m", "xt") %in% names(code))) {
    class(spec) <- "hz.smooth.spec"
  }
  if (inherits(spec, "hz.smooth.spec") && (is.null(spec$xt) || is.list(spec$xt))) {
    spec$xt$moves <- moves
    spec$xt$active <- active
  }
  spec
}

# The matrix that takes a built smooth's coefficients to those of its two lines.
hazard_trend <- function(smooth) {
  smooth$by <- "NA"
  smooth$active <- NULL
  knots <- smooth$origin + smooth$shift * expm1(smooth$spline$xp)
  at_knots <- PredictMat(smooth, setNames(list(knots), smooth$term), n = length(knots))
  # An uncentred smooth, as with a numeric `by`, keeps its mean. The constant is then aliased.
  level <- if (ncol(at_knots) == nrow(at_knots)) {
    colMeans(at_knots - smooth$trend %*% at_knots)
  } else {
    0
  }
  wanted <- smooth$trend %*% at_knots + rep(level, each = nrow(at_knots))
  qr.coef(qr(cbind(at_knots, 1)), wanted)[seq_len(ncol(at_knots)), , drop = FALSE]
}
