# The flexible model that validate_predictions() fits to the validation data, to infer the outcomes
# that were not seen.
#
# It observes subjects as the fit does, and has the same latent variables, durations and background.
# Each intensity has a smooth of time, a slope on the fit's prognostic index, and a smooth of the
# predicted risk. So it contains the fit's effects, and can also say that they are wrong.

# The arguments of a fit that say what the data are and how they came about.
structural_arguments <- c(
  c("id", "state", "death", "cens.state", "living.exact", "weights", "cluster", "misclass"),
  c("true.state", "initial", "duration", "outcome", "family", "background", "visits", "latent"),
  c("origin", "parallel", "no_cores")
)

# The smooth of the risk has so many `knots`, if there are at `least` so many different risks.
risk_smooth <- c(knots = 5, least = 10)

# `risks` is NA for subjects who are not scored, and applies to the others from their `starts` on.
flexible_refit <- function(object, history, risks, starts, indices) {
  model <- object$model
  rows <- user_rows(model, history)
  entered <- !is_before(history)
  subject <- history$subject[entered]
  wanted <- c("risk", "start", paste0("index", seq_len(ncol(indices))))
  names <- tail(
    make.unique(c(names(rows), model$duration$name, latent_names(model$process$latent), wanted)),
    length(wanted)
  )
  is_scored <- !is.na(risks)
  logits <- standardised(risk_logits(risks))
  rows[[names[1]]] <- replace(logits, !is_scored, 0)[subject]
  rows[[names[2]]] <- replace(starts, !is_scored, max(history$time) + time_span(model))[subject]
  rows[names[-(1:2)]] <- as.data.frame(apply(indices[entered, , drop = FALSE], 2, standardised))
  shared <- c(
    time_term(model$columns$time, rows[[model$columns$time]]),
    risk_term(
      logits[is_scored],
      names,
      model$columns$time,
      all(is_scored & starts == history$time[is_first(history)])
    )
  )
  formulas <- Map(intensity_formulas(model), names[-(1:2)], f = function(formula, index) {
    flexible_formula(formula, shared, if (any(rows[[index]] != 0)) index, model)
  })
  call <- flexible_call(object, formulas)
  call$data <- rows
  quiet_call(call, baseenv())
}

# A risk of exactly 0 or 1 needs a logit too.
risk_logits <- function(risks) {
  stats::qlogis(pmin(pmax(risks, negligible[["half"]]), 1 - negligible[["half"]]))
}

# With mean 0 and standard deviation 1, or all 0 if they differ only by rounding.
standardised <- function(values) {
  centred <- values - mean(values, na.rm = TRUE)
  spread <- sqrt(mean(centred^2, na.rm = TRUE))
  if (spread > negligible[["half"]]) centred / spread else 0 * centred
}

time_term <- function(time, times) {
  if (length(unique(times)) > 2) call("s", as.name(time)) else as.name(time)
}

# A risk that was predicted from earlier rows must not explain those same rows. So unless it
# `is_from_first_row` for everyone, it acts only after each subject's start.
risk_term <- function(logits, names, time, is_from_first_row) {
  risk <- as.name(names[1])
  is_active <- bquote(as.numeric(as.numeric(.(as.name(time))) > .(as.name(names[2]))))
  distinct <- length(unique(round(logits, 6)))
  if (distinct >= risk_smooth[["least"]]) {
    smooth <- bquote(s(.(risk), bs = "cr", k = .(risk_smooth[["knots"]])))
    smooth$by <- if (!is_from_first_row) is_active
    return(list(smooth))
  }
  powers <- lapply(seq_len(min(distinct, 3)) - 1, function(power) bquote(.(risk)^.(power)))
  if (is_from_first_row) {
    lapply(powers[-1], function(power) call("I", power))
  } else {
    lapply(powers, function(power) bquote(I(.(power) * .(is_active))))
  }
}

# The terms of a `formula` that use a duration or a latent variable, which no index can stand for.
unseen_terms <- function(formula, model) {
  unseen <- c(model$duration$name, latent_names(model$process$latent))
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
