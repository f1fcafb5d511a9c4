# A penalised multinomial logistic regression, with weights and with mgcv's smooths.
#
# mgcv's own multinom() family takes no account of weights. So mgcv builds the bases and chooses the
# smoothing parameters, from the logistic regression of each category against the first (Begg and
# Gray, 1984), and Newton's method then fits all the logits together. With two categories the result
# is that of gam() with REML.

# Settings of Newton's method. A `ridge` on the mean square of each logit keeps it finite in a group
# that never has a category, and moves no other estimate by a millionth. Such a logit takes about 25
# iterations, of at most `steps`. They end when the expected rise in the log-likelihood is below
# `gain`.
multinomial_search <- c(ridge = 1e-6, steps = 100, gain = 1e-10)

# `category` numbers each row of the `frame` from 1, and `name` is the argument that gave the
# one-sided `formula`. Returns:
#
# design        A function that gives the design matrix of other rows.
# coefficients  A column for each category but the first.
# root          R, where R'R is the penalised information.
# scores        The sum for each of the `units`, which number the rows from 1 to `count`.
# penalty       The matrix of the smoothing penalty.
fit_multinomial <- function(formula, frame, category, weights, units, count, name) {
  setup <- multinomial_setup(formula, frame, name)
  design <- setup$X
  others <- seq_len(max(category))[-1]
  size <- ncol(design) * length(others)
  check_limit("coefficients", size, paste("coefficients for", ticked(name)), "Use fewer terms.")
  check_identified(setup, name)
  penalty <- matrix(0, size, size)
  for (k in others) {
    places <- logit_places(design, k - 1)
    sp <- logit_smoothing(setup, category == k, weights * (category %in% c(1, k)), name)
    penalty[places, places] <- total_penalty(setup, sp)
  }
  ridge <- multinomial_search[["ridge"]] * crossprod(design) / nrow(design)
  observed <- outer(category, others, `==`)
  solution <- multinomial_mode(design, observed, weights, penalty + diag(length(others)) %x% ridge)
  scores <- matrix(0, count, size)
  for (k in seq_along(others)) {
    scores[sort(unique(units)), logit_places(design, k)] <- rowsum(
      design * solution$residuals[, k],
      units
    )
  }
  list(
    design = multinomial_design(setup, name),
    coefficients = solution$coefficients,
    root = solution$root,
    scores = scores,
    penalty = penalty
  )
}

logit_places <- function(design, logit) ncol(design) * (logit - 1) + seq_len(ncol(design))

# What gam() builds before it fits.
multinomial_setup <- function(formula, frame, name) {
  response <- make.unique(c(names(frame), "category"))[ncol(frame) + 1]
  frame[[response]] <- 0
  home <- environment(formula) %||% globalenv()
  arguments <- list(
    stats::as.formula(call("~", as.name(response), formula[[2]]), home),
    family = stats::quasibinomial(),
    data = frame,
    na.action = stats::na.fail,
    fit = FALSE
  )
  setup <- with_context(
    do.call(mgcv::gam, arguments, envir = home),
    "formula",
    paste("In", ticked(name))
  )
  if (!is.null(attr(setup$pterms, "offset")) || ncol(setup$X) == 0) {
    abort("formula", "`%s` must have a term or an intercept, and no offset.", name)
  }
  setup
}

total_penalty <- function(setup, sp) {
  total <- matrix(0, ncol(setup$X), ncol(setup$X))
  for (j in seq_along(setup$S)) {
    places <- setup$off[j] - 1 + seq_len(ncol(setup$S[[j]]))
    total[places, places] <- total[places, places] + sp[j] * setup$S[[j]]
  }
  total
}

check_identified <- function(setup, name) {
  unpenalised <- split_spectrum(total_penalty(setup, rep(1, length(setup$S))))$null
  if (qr(setup$X %*% unpenalised, tol = rank_tolerance[["aliased"]])$rank < ncol(unpenalised)) {
    abort(
      "formula",
      "The terms of `%s` cannot be told apart on the rows that record a living state. Use fewer.",
      name
    )
  }
}

# The smoothing parameters of one logistic regression. The quasi-likelihood with a scale of one is
# the binomial's, for weights that need not be whole numbers.
logit_smoothing <- function(setup, is_case, weights, name) {
  if (length(setup$S) == 0) {
    return(numeric())
  }
  setup[c("y", "w")] <- list(as.numeric(is_case), weights)
  fit <- with_context(
    mgcv::gam(G = setup, method = "REML", scale = 1),
    "formula",
    paste("In", ticked(name))
  )
  fit$full.sp %||% fit$sp
}

# The chance of each category, in a column, from the `logits` of all but the first.
multinomial_chances <- function(logits) {
  logits <- cbind(0, logits)
  odds <- exp(logits - logits[cbind(seq_len(nrow(logits)), max.col(logits, "first"))])
  odds / rowSums(odds)
}

# Maximises the penalised log-likelihood by Newton's method with step halving. `observed` marks each
# row's category, in a column for all but the first.
multinomial_mode <- function(design, observed, weights, penalty) {
  at <- function(coefficients) {
    chances <- multinomial_chances(design %*% coefficients)
    likelihoods <- rowSums(chances * cbind(rowSums(observed) == 0, observed))
    value <- sum(weights * log(likelihoods)) -
      sum(c(coefficients) * (penalty %*% c(coefficients))) / 2
    list(coefficients = coefficients, chances = chances[, -1, drop = FALSE], value = value)
  }
  now <- at(matrix(0, ncol(design), ncol(observed)))
  for (iteration in seq_len(multinomial_search[["steps"]])) {
    residuals <- weights * (observed - now$chances)
    gradient <- c(crossprod(design, residuals)) - c(penalty %*% c(now$coefficients))
    root <- chol(multinomial_information(design, now$chances, weights) + penalty)
    step <- backsolve(root, backsolve(root, gradient, transpose = TRUE))
    if (sum(step * gradient) / 2 < multinomial_search[["gain"]]) {
      return(list(coefficients = now$coefficients, residuals = residuals, root = root))
    }
    least <- now$value - negligible[["half"]] * abs(now$value)
    repeat {
      trial <- at(now$coefficients + step)
      if (isTRUE(trial$value >= least)) {
        break
      }
      step <- step / 2
    }
    now <- trial
  }
  abort("fit", "The regression for the first states did not converge. Use fewer terms.")
}

multinomial_information <- function(design, chances, weights) {
  logits <- seq_len(ncol(chances))
  block <- function(j, k) {
    crossprod(design, design * (weights * chances[, j] * ((j == k) - chances[, k])))
  }
  do.call(rbind, lapply(logits, function(j) do.call(cbind, lapply(logits, block, j = j))))
}

# A function that gives the design matrix of new rows, as predict.gam(type = "lpmatrix") would for a
# fitted gam.
multinomial_design <- function(setup, name) {
  terms <- stats::delete.response(setup$terms)
  levels <- stats::.getXlevels(terms, setup$mf)
  setup <- setup[c("pterms", "contrasts", "smooth", "P")]
  columns <- function(frame) {
    frame <- stats::model.frame(terms, frame, na.action = stats::na.fail, xlev = levels)
    linear <- stats::model.matrix(stats::delete.response(setup$pterms), frame, setup$contrasts)
    design <- do.call(cbind, c(list(linear), lapply(setup$smooth, mgcv::PredictMat, frame)))
    if (is.null(setup$P)) design else design %*% setup$P
  }
  function(frame) {
    design <- with_context(columns(frame), "newdata", paste("In", ticked(name)))
    if (!all(is.finite(design))) {
      abort("newdata", "A term of `%s` is not finite for some profile at its `start`.", name)
    }
    design
  }
}
