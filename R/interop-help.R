#' Using a fit with other packages
#'
#' These packages work with a fit once they are loaded. None is needed by splinemsm.
#'
#' @section gtsummary and broom.helpers:
#' `tbl_regression(fit, exponentiate = TRUE)` and `tidy_plus_plus()` give the hazard ratios by
#' transition, with reference levels and the `label` of each column of the data. Smooths are left
#' out. Give `per` to `tidy()` through `tidy_fun`, with `grouped = TRUE`. Counts are of subjects, by
#' their first rows.
#'
#' @section emmeans:
#' `emmeans(fit, ~ sex | transition)` gives log intensities, or intensities with
#' `type = "response"`, and their contrasts are hazard ratios. Other numbers, the time among them,
#' are at their means over the rows unless `at` says otherwise; dates are in days. A [latent]
#' variable is zero or in its first class, and with a [background] the intensity is the excess.
#' The covariance is `vcov(fit, "corrected")`, unless you give `vcov.`: a matrix, whose names are
#' matched, or a function, which gets its own arguments, as in
#' `vcov. = sandwich::vcovCL, cluster = ~ site`. emmeans keeps `type` for itself.
#'
#' @section marginaleffects:
#' Give `times`, as in `avg_comparisons(fit, variables = "sex", times = 5)`. `type` is that of
#' [predict.splinemsm()], and so are `start`, `from`, `to`, `initial`, `discount`, `extrapolate`,
#' `exclude` and `scenario`; marginaleffects warns that it does not know them, and passes them on.
#' `from` is by default the first state, and the data are each subject's first row, unweighted. Each
#' result is a `group`. `vcov` may be a `type` of [vcov.splinemsm()], a matrix or a function; or,
#' with the sandwich package, `"HC0"`, `"HC1"` or clusters such as `~ site`. Any other is an error.
#' Its limits are symmetric, so near 0 or 1 those of `predict()` are better.
#'
#' Loading splinemsm adds its class to the option `marginaleffects_model_classes`.
#'
#' @section sandwich:
#' `estfun()` has a row for each subject, or for each group that shares a [latent] variable. The
#' rows are named, and are in the order of the sorted ids, as in [model.frame()]. The `cluster` of
#' `vcovCL()` must not change within one of them, and may be:
#'
#' * a formula of columns of the data, such as `~ site`;
#' * a vector with a value for each row of the data;
#' * a vector named by id;
#' * a vector with a value for each subject, in the order of the sorted ids, as a message says. If
#'   the data are not sorted by id, its order could be either, and that is an error. The converters,
#'   such as [visits_from_columns()], sort their rows, so your own table may be in another order.
#'
#' Unlike `vcov(fit, "sandwich")`, these use only the clusters that you give them, and make no
#' allowance for the bias of smoothing or of the prior. `vcovHC()`, `vcovBS()` and the types `"HC2"`
#' and `"HC3"` are errors; to resample, use [bootstrap()].
#'
#' @section riskRegression:
#' `predictRisk(fit, newdata, times, cause)` is the chance of having reached the state named
#' `cause`, or with none any absorbing state. So `Score()` gives Brier scores, AUC and calibration,
#' on data with one row for each subject and events that are named as the states are. `to`, `from`,
#' `start`, `extrapolate`, `exclude` and `scenario` are as in [predict.splinemsm()], and `Score()`
#' takes them in `predictRisk.args`.
#' `from` is by default the first state. `Score()` takes times of events as exact, and cannot refit
#' the model: score new data, or use [cross_validate()].
#'
#' @section ggplot2:
#' `autoplot()` of a prediction takes `stacked`, `labels` and `along`, as
#' [plot.splinemsm_prediction()] does. That of a fit draws its smooths, and takes `select`, `level`,
#' `exponentiate` and `simultaneous`, as [plot.splinemsm()] does. Bands are shown whole.
#'
#' @examplesIf all(sapply(c("emmeans", "ggplot2"), requireNamespace, quietly = TRUE))
#' fit <- splinemsm(years ~ years + dage + factor(pdiag), IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' pairs(emmeans::emmeans(fit, ~ pdiag | transition), reverse = TRUE, type = "response")
#' ggplot2::autoplot(predict(fit, data.frame(dage = c(20, 50), pdiag = 1), 0:10, from = 1))
#' @name interop
NULL
