#' Sample the exact posterior
#'
#' Draws the coefficients from their posterior by the No-U-Turn sampler, with no normal
#' approximation. Use it when [predict.splinemsm()] says that the data say little about a result, or
#' when each draw must be a whole model, as in a probabilistic sensitivity analysis.
#'
#' The result is the same fit, with the draws in it. They then give every interval and every
#' `draws = TRUE`: see [intervals]. Estimates stay those at the posterior mode, and [vcov()],
#' [summary()], [P.pred()] and [Q.pred()] keep the normal approximation.
#'
#' The smoothing parameters, the prior and the grid are held as they were fitted. With
#' `prior = "none"` the prior is flat, and a fit that has unidentified coefficients is refused. So
#' is one with `weights` or a `cluster`, which has no likelihood for a posterior to come from (use
#' [bootstrap()]), and one whose rows stayed [on_workers()].
#'
#' @section Diagnostics:
#' A message gives these, and a warning takes its place if they are poor.
#'
#' | | Poor | Remedy |
#' |---|---|---|
#' | R-hat, rank-normalised and split | Over 1.05 | Raise `n` |
#' | Effective sample size, in the bulk and the tails | Under 100 | Raise `n` |
#' | Divergent trajectories | Over 1% | Raise `acceptance` |
#'
#' @param object,x A fit from [splinemsm()] or [fmsm()].
#' @param n Integer: the number of draws, from all chains together. It is rounded up to a multiple
#'   of `chains`.
#' @param chains Integer: the number of chains. They share the fit's `no_cores` threads, and give
#'   the same draws on any number.
#' @param seed Integer, or `NULL` to follow [set.seed()].
#' @param warmup Integer: the moves that each chain makes first, to tune its step.
#' @param acceptance Number: the chance of acceptance that the step is tuned to. A higher one takes
#'   longer, and diverges less.
#' @param ... Must be empty.
#' @return The fit, with a field `posterior`: a list of the `draws`, the number of `chains` and of
#'   `divergences`, and `diagnostics`, a data frame of each `term` with its `rhat`, `ess.bulk` and
#'   `ess.tail`.
#'
#'   `as.matrix()` gives the draws, with a column for each coefficient, and `as.array()` gives them
#'   by iteration, chain and coefficient. The posterior package reads either, or the fit itself.
#' @references Hoffman, M. D. and Gelman, A. (2014). The No-U-Turn sampler. *Journal of Machine
#'   Learning Research*, 15, 1593-1623.
#'
#'   Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021).
#'   Rank-normalization, folding, and localization. *Bayesian Analysis*, 16, 667-718.
#' @examples
#' fit <- splinemsm(years ~ dage, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"))
#' fit <- sample_posterior(fit, seed = 1)
#' predict(fit, data.frame(dage = 30), times = 5, from = 1)
#' mean(as.matrix(fit)[, "2->3:dage"] > 0)
#' @export
sample_posterior <- function(
  object,
  n = 1000,
  chains = 4,
  seed = NULL,
  warmup = 50,
  acceptance = 0.8
) {
  object <- check_samplable(check_fit(object))
  object$posterior <- NULL
  chains <- check_draws(chains, "chains", 1)
  # R-hat splits each chain in two.
  each <- as.integer(ceiling(check_draws(n, "n", 4 * chains) / chains))
  check_limit(
    "values",
    prod(each, chains, length(coef(object))),
    "drawn coefficients",
    "Lower `n`."
  )
  sampler <- list(
    draws = each,
    warmup = check_draws(warmup, "warmup", 10),
    acceptance = check_fraction(acceptance, "acceptance"),
    mode = object$working$coordinates,
    root = object$working$root
  )
  local_seed(seed)
  warn_again(object)
  inform_if_held(object)
  local_progress("Sampling")
  sampler$seeds <- sample.int(.Machine$integer.max, chains)
  sampler$model <- engine_model(new_problem(object$model, object$control))
  sampler$grids <- lapply(sampled_grids(object$model), engine_grid)
  penalties <- engine_penalties(object$model, object$working$lambdas)
  sample <- from_rust(rust_sample(
    sampler,
    penalties,
    watched(replace(object$control, "approximate", FALSE))
  ))
  draws <- matrix(sample$coordinates, length(sampler$mode))
  draws[] <- apply(draws, 2, relabeller(object$model))
  draws <- t(object$model$coordinates$to_user %times% draws)
  object$posterior <- new_posterior(
    `colnames<-`(draws, names(coef(object))),
    chains,
    sample$divergences
  )
  poor <- poor_sample(object$posterior)
  if (is.null(poor)) {
    inform("posterior", "%s", describe_posterior(object$posterior))
  } else {
    warn("posterior", "%s %s", describe_posterior(object$posterior), poor)
  }
  if (has_borrowing(object$model)) {
    inform("posterior", "%s", held_spreads)
  }
  object
}

check_samplable <- function(object) {
  if (is_robust(object)) {
    abort(
      "argument",
      c(
        "A fit with `weights` or a `cluster` has no exact posterior, as its likelihood is not ",
        "that of the data. Use bootstrap()."
      )
    )
  }
  rows_of(object$model)
  if (length(coef(object)) == 0) {
    abort("argument", "The model has no coefficients, so there is no posterior to sample.")
  }
  if (ncol(object$working$weak) > 0) {
    abort(
      "argument",
      "The data do not identify %s, so the posterior is improper. %s",
      listing(object$weak),
      if (is.null(object$model$prior)) "Refit with `prior = \"weak\"`." else "Simplify the model."
    )
  }
  object
}

sampled_draws <- function(object, ...) {
  check_no_dots(...)
  check_fit(object)$posterior$draws %||%
    abort("argument", "This fit has no draws. Get them with `fit <- sample_posterior(fit)`.")
}

#' @rdname sample_posterior
#' @export
as.matrix.splinemsm <- function(x, ...) sampled_draws(x, ...)

#' @rdname sample_posterior
#' @export
as.array.splinemsm <- function(x, ...) {
  draws <- sampled_draws(x, ...)
  chains <- x$posterior$chains
  names <- list(iteration = NULL, chain = NULL, variable = colnames(draws))
  array(draws, c(nrow(draws) / chains, chains, ncol(draws)), names)
}

#' @exportS3Method posterior::as_draws
as_draws.splinemsm <- function(x, ...) posterior::as_draws_array(as.array(x, ...)) # nolint
