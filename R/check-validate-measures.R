# Measures of calibration and discrimination, and their errors.
#
# Each takes the predicted `risk`, the `outcome` as a chance between 0 and 1, and a `weight` that
# sums to one. All are linear in each subject's outcome, or solve equations that are. So a chance
# can stand for an outcome that was not seen.

# estimate    One or more.
# influence   The empirical influence function: what each subject adds to each estimate, to first
#             order, in a row for each subject.
# by_outcome  Likewise, the derivative by each subject's outcome.
new_measure <- function(estimate, influence, by_outcome) {
  list(estimate = estimate, influence = cbind(influence), by_outcome = cbind(by_outcome))
}

# Measures that are functions of another `measure`, by the delta method, with a row of `derivatives`
# for each.
derived_measure <- function(measure, estimate, derivatives) {
  derivatives <- t(rbind(derivatives))
  new_measure(estimate, measure$influence %*% derivatives, measure$by_outcome %*% derivatives)
}

joined_measures <- function(...) {
  field <- function(name) lapply(list(...), `[[`, name)
  new_measure(
    unlist(field("estimate")),
    do.call(cbind, field("influence")),
    do.call(cbind, field("by_outcome"))
  )
}

mean_measure <- function(values, by_outcome, weight) {
  estimate <- sum(weight * values)
  new_measure(estimate, weight * (values - estimate), weight * by_outcome)
}

# Each measure in a result, with the bounds that set the scale of its interval.
validation_measures <- data.frame(
  name = c(
    "observed",
    "expected",
    "ratio",
    "intercept",
    "slope",
    "brier",
    "null_brier",
    "scaled_brier",
    "auc"
  ),
  label = c(
    c("Observed risk", "Expected risk", "Observed / expected", "Calibration intercept"),
    c("Calibration slope", "Brier score", "Brier score, no covariates", "Scaled Brier score", "AUC")
  ),
  least = c(0, 0, 0, -Inf, -Inf, 0, 0, -Inf, 0),
  most = c(1, 1, Inf, Inf, Inf, 1, 0.25, 1, 1)
)

# All the `validation_measures`, in their order, as one `new_measure()`.
score_measures <- function(risk, outcome, weight) {
  observed <- mean_measure(outcome, 1, weight)
  expected <- mean_measure(risk, 0, weight)
  brier <- mean_measure(outcome * (1 - 2 * risk) + risk^2, 1 - 2 * risk, weight)
  share <- observed$estimate
  ratio <- share / expected$estimate
  null <- derived_measure(observed, share * (1 - share), 1 - 2 * share)
  relative <- brier$estimate / null$estimate
  logits <- risk_logits(risk)
  line <- logistic_measure(cbind(1, logits), outcome, weight)
  joined_measures(
    observed,
    expected,
    derived_measure(joined_measures(observed, expected), ratio, c(1, -ratio) / expected$estimate),
    logistic_measure(cbind(1 + 0 * logits), outcome, weight, offset = logits),
    derived_measure(line, line$estimate[2], 0:1),
    brier,
    null,
    derived_measure(joined_measures(brier, null), 1 - relative, c(-1, relative) / null$estimate),
    auc_measure(risk, outcome, weight)
  )
}

# The coefficients of a logistic regression. They are NA if the `design` cannot determine them, or
# separates the outcomes.
logistic_measure <- function(design, outcome, weight, offset = 0 * outcome) {
  design <- unname(design)
  fit <- suppressWarnings(stats::glm.fit(
    design,
    outcome,
    weight * length(weight),
    offset = offset,
    family = stats::quasibinomial()
  ))
  fitted <- fit$fitted.values
  information <- crossprod(design, design * (weight * fitted * (1 - fitted)))
  is_separated <- sum(weight * abs(outcome - fitted)) < sure_within
  if (!fit$converged || is_separated || rcond(information) < negligible[["sums"]]) {
    return(new_measure(rep(NA_real_, ncol(design)), NA * design, NA * design))
  }
  by_outcome <- (weight * design) %*% solve(information)
  new_measure(unname(fit$coefficients), by_outcome * (outcome - fitted), by_outcome)
}

# The significant digits to which risks must agree to be tied, whatever batch they were computed in.
risk_digits <- 10

# The AUC, or concordance: the chance that someone with the outcome has a higher risk than someone
# without. Ties count half. Its influence function comes from the placement values, as in DeLong's
# method.
auc_measure <- function(risk, outcome, weight) {
  rank <- match(signif(risk, risk_digits), sort(unique(signif(risk, risk_digits))))
  share_below <- function(weights) {
    totals <- proportions(c(rowsum(weights, rank)))
    (cumsum(totals) - totals / 2)[rank]
  }
  share <- sum(weight * outcome)
  controls_below <- share_below(weight * (1 - outcome))
  cases_above <- 1 - share_below(weight * outcome)
  auc <- sum(weight * outcome * controls_below) / share
  as_case <- weight * (controls_below - auc) / share
  as_control <- weight * (cases_above - auc) / (1 - share)
  new_measure(auc, outcome * as_case + (1 - outcome) * as_control, as_case - as_control)
}

# The calibration curve is a restricted cubic spline of the logit of the risk, with `knots` at these
# quantiles (Harrell, 2015). It is drawn at this number of `points`, between the quantiles `ends`.
calibration_spline <- list(knots = c(0.05, 0.35, 0.65, 0.95), ends = c(0.005, 0.995), points = 60)

# The `risk` at each point of the curve, and the `measure`: the share with the outcome there. NULL
# if there are too few different risks.
calibration_curve <- function(risk, outcome, weight) {
  logits <- risk_logits(risk)
  knots <- stats::quantile(logits, calibration_spline$knots, names = FALSE)
  knots <- knots[c(TRUE, diff(knots) > same_logit)]
  if (count_distinct(logits) < risk_smooth[["least"]] || length(knots) < 3) {
    return(NULL)
  }
  term <- mgcv::s(logits, bs = "cr", k = length(knots))
  spline <- mgcv::smooth.construct(term, list(logits = logits), list(logits = knots))
  ends <- stats::quantile(risk, calibration_spline$ends, names = FALSE)
  points <- seq(ends[1], ends[2], length.out = calibration_spline$points)
  design <- mgcv::Predict.matrix(spline, list(logits = risk_logits(points)))
  coefficients <- logistic_measure(spline$X, outcome, weight)
  shares <- stats::plogis(drop(design %*% coefficients$estimate))
  if (!anyNA(shares)) {
    list(
      risk = points,
      measure = derived_measure(coefficients, shares, design * shares * (1 - shares))
    )
  }
}

# The `most` groups into which subjects are put by their risk, and about the least `size` of one.
risk_groups <- c(most = 10, size = 40)

# As `calibration_curve()`, for groups of equal size. A few distinct risks are each a group.
calibration_groups <- function(risk, outcome, weight) {
  count <- min(max(length(risk) %/% risk_groups[["size"]], 2), risk_groups[["most"]])
  group <- signif(risk, risk_digits)
  if (length(unique(group)) > count) {
    group <- findInterval(
      group,
      stats::quantile(group, seq_len(count - 1) / count, type = 1),
      left.open = TRUE
    )
  }
  weights <- lapply(sort(unique(group)), function(label) proportions(weight * (group == label)))
  list(
    risk = vapply(weights, function(in_group) sum(in_group * risk), 1),
    measure = do.call(
      joined_measures,
      lapply(weights, mean_measure, values = outcome, by_outcome = 1)
    )
  )
}

# The standard errors of a measure of some `inferred_outcomes()`. Each sampling unit moves it
# directly, and through the flexible model. That model's smoothing and prior add the variance which
# its scores do not show.
measure_errors <- function(measure, outcomes) {
  uncertainty <- outcomes$uncertainty
  through_model <- crossprod(uncertainty$slopes, measure$by_outcome)
  influence <- uncertainty$scores %*% through_model
  added <- colSums(crossprod(uncertainty$root, through_model)^2) - colSums(influence^2)
  scored <- sort(unique(outcomes$units))
  influence[scored, ] <- influence[scored, ] + rowsum(measure$influence, outcomes$units)
  count <- nrow(influence)
  unname(sqrt(colSums(influence^2) * count / max(count - 1, 1) + pmax(added, 0)))
}

# A measure's `estimate`, `lower` and `upper`, by the delta method on the scale that `...`
# describes.
measure_limits <- function(measure, outcomes, intervals, ...) {
  estimate <- unname(measure$estimate)
  values <- cbind(estimate, estimate + difference_step * measure_errors(measure, outcomes))
  scale <- new_scale(length(estimate), ...)
  limits <- spread_of(list(list(estimate = estimate, values = values)), scale, intervals)
  list(estimate = estimate, lower = limits[1, ], upper = limits[2, ])
}

# As `measure_limits()`, for the `score_measures()`. The Brier score with no covariates is p(1 - p)
# of the observed risk p. That is flat at a half, where the delta method fails, so its interval is
# the range of p(1 - p) over the interval for p.
score_limits <- function(scores, outcomes, intervals) {
  measures <- validation_measures
  limits <- measure_limits(scores, outcomes, intervals, measures$least, measures$most)
  ends <- c(limits$lower[measures$name == "observed"], limits$upper[measures$name == "observed"])
  shares <- c(ends, stats::median(c(ends, 1 / 2)))
  limits$lower[measures$name == "null_brier"] <- min(shares * (1 - shares))
  limits$upper[measures$name == "null_brier"] <- max(shares * (1 - shares))
  limits
}

# The variance of the observed risk if every outcome were seen, over that which it has.
relative_information <- function(outcomes) {
  chance <- outcomes$chance
  observed <- mean_measure(chance, 1, outcomes$weight)
  seen <- sum(rowsum(observed$influence, outcomes$units)^2)
  unseen <- sum(outcomes$weight^2 * chance * (1 - chance))
  count <- nrow(outcomes$uncertainty$scores)
  min((seen * count / max(count - 1, 1) + unseen) / measure_errors(observed, outcomes)^2, 1)
}
