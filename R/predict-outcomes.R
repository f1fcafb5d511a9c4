#' The mean of each outcome in each state
#'
#' @param object A fit from [splinemsm()] or [fmsm()] with an `outcome`.
#' @param newdata A data frame of profiles, with the time if the outcomes use it. It is needed only
#'   if they depend on covariates.
#' @param level Number: the level of the intervals.
#' @return A data frame with the columns `profile` (the row of `newdata`), `outcome`, the factor
#'   `state`, `estimate`, `lower` and `upper`. For a binomial outcome the mean is the chance of
#'   success. The [intervals] are made on the scale of the link.
#' @seealso [decode()], and [plot.splinemsm()] for the whole distributions.
#' @examplesIf requireNamespace("msm", quietly = TRUE)
#' lungs <- transform(msm::fev, state = ifelse(fev == 999, 3, -99))
#' lungs$fev[lungs$state == 3] <- NA
#' fit <- splinemsm(days ~ 1, lungs, ptnum, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"), outcome = fev ~ acute)
#' outcome_means(fit, data.frame(acute = 0:1))
#' plot(fit)
#' plot(fit, what = "subject", select = 1:2)
#' @export
outcome_means <- function(object, newdata = NULL, level = 0.95) {
  object <- check_fit(object)
  model <- check_has_outcomes(object)
  frame <- read_submodel_profiles(model, newdata, "outcome", "outcomes")
  intervals <- new_intervals(object, level)
  means <- Filter(function(predictor) predictor$parameter == 1, predictors_of(model, "outcome"))
  rows <- lapply(means, function(predictor) {
    outcome <- model$process$outcomes[[predictor$outcome]]
    link <- stats::make.link(outcome$link)
    make <- function(frame) predictor_on(frame, predictor, model)
    linked <- with_limits(object, marginal(object, frame, list(predictor), make, link), intervals)
    if (any(model$layout$names[predictor$index] %in% object$weak)) {
      linked$lower[] <- linked$upper[] <- NA
    }
    means <- lapply(linked, link$linkinv)
    data.frame(
      profile = seq_len(nrow(frame)),
      outcome = outcome$name,
      state = factor(model$process$states[predictor$state], model$process$states),
      estimate = means$estimate,
      lower = pmin(means$lower, means$upper),
      upper = pmax(means$lower, means$upper)
    )
  })
  result <- do.call(rbind, rows)
  take_rows(result, order(result$profile))
}
