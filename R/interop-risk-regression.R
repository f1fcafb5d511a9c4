# The method for the riskRegression package: see ?interop.

#' @exportS3Method riskRegression::predictRisk
# nolint start: object_name_linter.
predictRisk.splinemsm <- function(
  object,
  newdata,
  times,
  cause = NULL,
  ...,
  to = cause,
  from = NULL,
  start
) {
  check_no_dots(..., .allowed = c("extrapolate", "exclude", "scenario"))
  process <- check_fit(object)$model$process
  from <- from %||% process$states[1]
  to <- as.character(to %||% process$states[process$absorbing])
  if (length(from) != 1 || !all(to %in% without(process$states, as.character(from)))) {
    abort(
      "argument",
      c(
        "The `cause` must be a state to reach from %s, but is %s. Name the events by ",
        "state, or give `to`."
      ),
      toString(quoted(from)),
      toString(quoted(to))
    )
  }
  # Score() passes the time of the event too.
  newdata <- as.data.frame(newdata)[without(names(newdata), object$model$columns$time)]
  asked <- list(type = "ever", from = from, to = list(risk = to), n.sim = 0, ...)
  asked$start <- if (!missing(start)) start
  prediction <- do.call(predict, c(list(object, newdata, times), asked))
  # Nobody is at risk before the start.
  risks <- matrix(0, nrow(newdata), length(times))
  risks[cbind(prediction$profile, match(prediction$time, times))] <- prediction$estimate
  risks[, match(times, times), drop = FALSE]
}
# nolint end
