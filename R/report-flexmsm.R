#' Differences from flexmsm
#'
#' A script for flexmsm 0.1.2 runs once `library(flexmsm)` becomes `library(splinemsm)`. This
#' page lists what differs on purpose.
#'
#' @section Results:
#' * **`living.exact` is used.** flexmsm accepts the argument and treats those rows as panel
#'   observations. With such rows, time also runs between visits by default (`grid`).
#' * **Censored states give a true likelihood**, the same as msm's: the next interval starts from
#'   the distribution over the censored set. flexmsm multiplies independent terms.
#' * **`t ~ t + x` keeps `t`**, and is a Gompertz model. In flexmsm, `gam()` drops it
#'   as a copy of the response, with a warning.
#' * **[nobs()] and [BIC()] count intervals**, as the paper does. flexmsm counts rows.
#' * **Smoothing parameters differ a little.** The information is repaired in standardised
#'   coordinates, which frees results from units; the parameters are bounded and their steps
#'   damped, so that they settle; and `"efs"` solves its equations by Newton's method, and
#'   looks for a better optimum. For the
#'   paper's model, AIC agrees to within 0.15.
#' * **`approxHess` affects only the search.** Standard errors use the exact Hessian.
#' * **Rows are sorted and checked.** Rows that cannot be used are dropped with a message, and
#'   `n` and `N` count what is left.
#'
#' @section Interface:
#' * **The class is `"splinemsm"`**, and not `"fmsm"`, for which flexmsm and flexsurv both have
#'   methods. Call `summary(fit)`, not `summary.fmsm(fit)`.
#' * **Defaults**: `pmethod = "auto"` is faster and safe for every model; `parallel = TRUE` uses
#'   threads on every platform; `cens.state = -99` is the paper's.
#' * **Coefficients are named** by transition, and a shared one is listed once, in `params.0` too.
#' * **`which.plots`** in [P.pred()] and [Q.pred()] may also be a vector of facets or their names.
#' * **[conv.check()]** gives eigenvalues for a standardised design, where their size has meaning.
#' * **[simulateIDM()]** draws other random numbers for the same seed, and restores the
#'   generator's state.
#' * **Not provided**: the exported internals `LikGradHess.CM`, `LikGradHess.general`,
#'   `LikGradapproxHess.general` and `Q.matr.setup.general` (use `justComp`), and
#'   `fMmsm`, for two dependent processes.
#'
#' @section Fields that scripts read:
#' These are computed when read, and are not stored in the fit.
#' \describe{
#'   \item{`$msm.fit.object`}{`sp`, and `fit` with `argument` (the coefficients) and the `value`,
#'     `gradient` and `hessian` of the negative penalised log-likelihood.}
#'   \item{`$msm.post.object`}{`Vb`, the Bayesian covariance with any weak directions held fixed;
#'     `logLik`; `t.edf`.}
#'   \item{`$suStf`}{`data`, the rows used, with flexmsm's columns such as `(fromstate)`;
#'     `full.X`, the transitions' design matrices side by side, for the sorted rows;
#'     `full.S`, the penalty with every smoothing parameter at one (flexmsm keeps only one
#'     penalty of a tensor product); `params` and `sp`, the
#'     starting values (`sp` is `NA` where a fit chose its own); `whereQ`; `nstates`.}
#' }
#' @param x A fit from [splinemsm()] or [fmsm()].
#' @param name,i A string: the field.
#' @param ... Passed to `[[`.
#' @return The field.
#' @examples
#' f <- years ~ dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE)
#' fit$msm.fit.object$fit$argument
#' fit$suStf$whereQ
#' @name flexmsm-differences
#' @export
`$.splinemsm` <- function(x, name) {
  switch(
    name,
    msm.fit.object = if (is_fitted(x)) {
      list(fit = c(list(argument = coef(x)), objective_at_estimate(check_fit(x))), sp = x$sp)
    },
    msm.post.object = if (is_fitted(x)) {
      list(Vb = fast_tcrossprod(covariance_root(x, "bayes")), logLik = x$logLik, t.edf = x$t.edf)
    },
    suStf = flexmsm_setup(check_fit(x, fitted = FALSE)),
    .subset2(x, name)
  )
}

#' @rdname flexmsm-differences
#' @export
`[[.splinemsm` <- function(x, i, ...) if (is_string(i)) `$.splinemsm`(x, i) else NextMethod()

flexmsm_setup <- function(object) {
  model <- object$model
  from_user <- model$coordinates$from_user
  ones <- rep(1, length(model$layout$fixed_sp))
  penalty <- evaluate_penalty(
    replace(model, "prior", list(NULL)),
    ones,
    object$start$coordinates
  )$hessian
  list(
    data = flexmsm_data(object),
    full.X = full_design(model, entered_history(rows_of(model))$frame),
    full.S = fast_crossprod(from_user, penalty %times% from_user),
    params = coefficients_at(model, object$start$coordinates),
    sp = free_sp(model, object$start$lambdas),
    whereQ = transition_numbers(model$process),
    nstates = length(model$process$states)
  )
}

flexmsm_data <- function(object) {
  history <- entered_history(rows_of(object$model))
  data <- model.frame(object)
  state <- object$model$coding[history$recorded]
  onward <- function(values) replace(c(values[-1], values[1]), is_last(history), NA)
  data[paste0(
    "(",
    c("id", "state", "fromstate", "tostate", "timelag", "living.exact"),
    ")"
  )] <- list(
    data[[object$model$columns$id]],
    state,
    replace(state, is_last(history), NA),
    onward(state),
    onward(history$elapsed),
    history$scheme == schemes[["exact"]]
  )
  data
}
