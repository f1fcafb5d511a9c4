# The flexible model that validate_predictions() fits to the validation data, to infer the outcomes
# that were not seen.
#
# It observes subjects as the fit does, and has the same latent variables, durations and background.
# Each intensity has a smooth of time, a slope on the fit's prognostic index, and a smooth of the
# predicted risk, whose slope may change with time. So it contains the fit's effects, and can also
# say that they are wrong, or that they fade.

# The arguments of a fit that say what the data are and how they came about.
structural_arguments <- c(
  c("id", "state", "death", "cens.state", "cluster", "misclass", "true.state", "initial"),
  c("duration", "outcome", "family", "background", "visits", "latent", "origin", "clocks"),
  c("parallel", "no_cores")
)

# The number of `knots` in the smooth of the risk, and the `least` number of distinct risks for
# which a smooth is used.
risk_smooth <- c(knots = 5, least = 10)

# What is known of the outcomes of the subjects who `is_scored` at one horizon: the `chance` of
# each, with their `weight` and sampling `units`; the `uncertainty` of those chances; and the
# flexible `fit`. See `new_predictions()`. The risks of a `rival` model may inform it too.
inferred_outcomes <- function(predictions, k, rival = NULL) {
  history <- predictions$history
  target <- predictions$target
  is_scored <- !is.na(predictions$risks[, k])
  fit <- flexible_refit(predictions, cbind(predictions$risks[, k], rival$risks[, k]))
  if (!fit$converged) {
    warn(
      "refit",
      c(
        "The model that infers the outcomes at the horizon %s did not converge, so the results ",
        "may be wrong. Validate on more subjects, or a simpler model."
      ),
      show_times(target$horizons[k], target$clock)
    )
  }
  ends <- replace(predictions$ends[, k], !is_scored, NA)
  starts <- if (target$type == "ever") predictions$starts
  events <- event_chances(fit, fit$model$history, target$set, ends, starts)
  units <- sampling_units(history)
  list(
    is_scored = is_scored,
    chance = events$chance,
    weight = proportions(history$weight[is_first(history)][is_scored]),
    units = units[is_scored],
    uncertainty = outcome_uncertainty(fit, events$slopes, units),
    fit = fit
  )
}

# What the flexible `fit` adds to the error of a measure, along the columns of its Bayesian root:
#
# slopes  The derivatives of the outcome of each scored subject.
# scores  The score of each sampling unit, which to first order is how far it moves the estimate.
# root    A square root of the covariance that the fit's own intervals use.
outcome_uncertainty <- function(fit, slopes, units) {
  root <- fit$working$root
  list(
    slopes = slopes %times% root,
    scores = rowsum(subject_scores(fit) %times% root, units),
    root = qr.coef(qr(root, LAPACK = TRUE), working_covariance_root(fit, "corrected"))
  )
}

# The delay between the start and the time from which the risk acts, as a fraction of the span of
# time. A jump at the start itself would fall within the tiny intervals there, which no rule of
# integration can follow.
risk_delay <- 1e-3

# Fits the flexible model. `risks` has a column for each model that is validated, with NA for
# subjects who are not scored.
flexible_refit <- function(predictions, risks) {
  model <- predictions$object$model
  history <- predictions$history
  rows <- user_rows(model, history)
  is_entered <- !is_before(history)
  subject <- history$subject[is_entered]
  taken <- c(names(rows), unrecorded_columns(model))
  new_names <- function(stem, count) {
    make.unique(c(taken, paste0(stem, seq_len(count))))[-seq_along(taken)]
  }
  is_scored <- !is.na(risks[, 1])
  scores <- risk_scores(risks[is_scored, , drop = FALSE])
  risk_names <- new_names("risk", ncol(scores))
  rows[risk_names] <- lapply(asplit(scores, 2), function(score) {
    replace(numeric(nrow(risks)), is_scored, score)[subject]
  })
  index_names <- new_names("index", ncol(predictions$indices))
  rows[index_names] <- lapply(asplit(predictions$indices, 2), function(index) {
    standardised(c(index)[is_entered])
  })
  # A risk that was predicted from earlier rows must not explain those same rows. So it acts only
  # after the subject's start, and never for those who are not scored.
  time <- as.name(model$columns$time)
  start <- as.name(new_names("start", 1))
  starts <- replace(predictions$starts, !is_scored, max(history$time))
  rows[[start]] <- starts[subject] + risk_delay * time_span(model)
  is_active <- if (!all(is_scored & predictions$starts == history$time[is_first(history)])) {
    bquote(as.numeric(as.numeric(.(time)) > .(start)))
  }
  elapsed <- bquote((as.numeric(.(time)) - .(start)) / .(time_span(model)))
  shared <- c(
    if (length(unique(rows[[model$columns$time]])) > 2) call("s", time) else time,
    unlist(Map(risk_terms, risk_names, asplit(scores, 2), list(is_active)), use.names = FALSE),
    lapply(risk_names[colSums(scores != 0) > 0], risk_trend, elapsed, is_active)
  )
  formulas <- Map(intensity_formulas(model), index_names, f = function(formula, index) {
    flexible_formula(formula, shared, if (any(rows[[index]] != 0)) index, model)
  })
  call <- flexible_call(predictions$object, formulas)
  call$data <- rows
  quiet_call(call, baseenv())
}

# The logits of the `risks`, standardised. A second model's are made orthogonal to the first's, so
# they are only what it adds.
risk_scores <- function(risks) {
  scores <- apply(risks, 2, function(risk) standardised(risk_logits(risk)))
  if (ncol(scores) > 1) {
    scores[, 2] <- standardised(scores[, 2] - scores[, 1] * mean(scores[, 1] * scores[, 2]))
  }
  scores
}

# The logits of `risks`, which are kept off 0 and 1 so that all are finite.
risk_logits <- function(risks) {
  stats::qlogis(pmin(pmax(risks, negligible[["half"]]), 1 - negligible[["half"]]))
}

# The `values` scaled to mean 0 and standard deviation 1, or all 0 if they differ only by rounding.
standardised <- function(values) {
  centred <- values - mean(values)
  spread <- sqrt(mean(centred^2))
  if (spread > negligible[["variance"]]) centred / spread else 0 * centred
}

# A smooth of the column that has this `name` and these `scores`, or for a few values a polynomial.
# `is_active` is NULL, or the code of a multiplier.
risk_terms <- function(name, scores, is_active) {
  risk <- as.name(name)
  distinct <- count_distinct(scores)
  if (distinct >= risk_smooth[["least"]]) {
    smooth <- bquote(s(.(risk), bs = "cr", k = .(risk_smooth[["knots"]])))
    smooth$by <- is_active
    return(list(smooth))
  }
  powers <- lapply(seq_len(min(distinct, 3)) - 1, function(power) bquote(.(risk)^.(power)))
  if (is.null(is_active)) {
    lapply(powers[-1], function(power) call("I", power))
  } else {
    lapply(powers, function(power) bquote(I(.(power) * .(is_active))))
  }
}

# Lets the effect of a risk change linearly with the time `elapsed` since it was predicted. Under
# proportional hazards, an effect that fades would be carried on into the outcomes that are unseen.
risk_trend <- function(name, elapsed, is_active) {
  bquote(I(.(as.name(name)) * .(elapsed) * .(is_active %||% 1)))
}

# The difference below which two logits count as equal, as it could be the error of a forecast.
same_logit <- 1e-3

count_distinct <- function(logits) length(unique(round(c(logits) / same_logit)))

# The terms of a `formula` that use a duration or a latent variable, which no index can stand for.
unseen_terms <- function(formula, model) {
  unseen <- unrecorded_columns(model)
  terms <- lapply(attr(stats::terms(one_sided(formula)), "term.labels"), str2lang)
  Filter(function(term) any(all.vars(term) %in% unseen), terms)
}

flexible_formula <- function(formula, shared, index, model) {
  # Without covariates, an index could differ only between folds.
  has_covariates <- any(all.vars(formula) %in% covariate_names(model))
  terms <- c(shared, lapply(index[has_covariates], as.name), unseen_terms(formula, model))
  right <- Reduce(function(left, term) call("+", left, term), terms)
  stats::as.formula(call("~", as.name(model$columns$time), right), environment(formula))
}

# The fit's call with these intensities. It keeps the constraints and priors that still have the
# same meaning: those of the other submodels, and the sharing of terms that stay.
flexible_call <- function(object, formulas) {
  model <- object$model
  settled <- as.list(settled_call(object))
  call <- as.call(c(quote(splinemsm), settled[intersect(names(settled), structural_arguments)]))
  # A second cohort may have its own.
  call$living.exact <- model$columns$exact %||% isTRUE(attr(model$columns, "all_exact"))
  call$weights <- model$columns$weight
  allowed <- which(vapply(object$formula, is_formula, NA))
  call$formula <- replace(object$formula, allowed[model$process$transitions$listed], formulas)
  kept <- unlist(lapply(intensity_formulas(model), unseen_terms, model))
  kept <- c(vapply(kept, deparse_smooth, ""), squeeze(vapply(kept, deparse1, "")))
  is_kept <- function(key) {
    sharers(key, model$layout$predictors, model$process)$noun != "transition" ||
      squeeze(key) %in% kept
  }
  constraint <- object$settings$values$constraint
  constraint <- constraint[Filter(is_kept, names(constraint))]
  call$constraint <- if (length(constraint) > 0) constraint
  prior <- object$settings$values$prior
  of_intensities <- unlist(lapply(predictors_of(model, "intensity"), `[[`, "index"))
  others <- squeeze(model$layout$names[!seq_along(model$layout$names) %in% of_intensities])
  prior <- if (is.list(prior)) prior[squeeze(as_arrows(names(prior))) %in% others]
  call$prior <- if (length(prior) > 0) prior
  call
}
