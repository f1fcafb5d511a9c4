# grid = "auto": how far a fit is from its limit in continuous time.

# The errors allowed in the log-likelihood; and in standard errors, in any one estimate and in all
# together. The promises are 0.01 and 0.02, and the errors are only estimated.
grid_tolerance <- c(value = 0.005, estimate = 0.0125, together = 0.03)

# How many times too large the errors of the estimates are, given the `change` in the gradient on a
# finer grid, which would move them by one Newton step. A penalised fit is not at the top of the
# log-likelihood, so that step changes the log-likelihood too.
estimate_excess <- function(problem, solution, change) {
  if (length(change) < length(solution$gradient)) {
    return(Inf)
  }
  pull <- drop(crossprod(solution$root, change))
  root <- problem$model$coordinates$to_user %*% solution$root
  errors <- c(
    abs(sum(pull * crossprod(solution$root, solution$gradient)) + sum(pull^2) / 2),
    c(max(abs(root %*% pull) / row_norms(root), 0, na.rm = TRUE), sqrt(sum(pull^2))) /
      sqrt(problem$control$unit)
  )
  max(errors / grid_tolerance)
}

with_value_error <- function(trial, error) {
  replace(trial, c("error", "excess"), list(error, error / grid_tolerance[["value"]]))
}

# A grid that has not been good enough in so many rounds is chasing a jump or a run-off smooth.
grid_rounds <- 12

# Refinement stops at this share of a limit, to leave room for an audit and for later calls.
affordable_share <- 1 / 2

# The search on a first grid, which is most of the work.
first_fit <- function(problem, point) {
  fit_model(problem, point, "first")
}

# Whether an intensity may jump where the grid does not know of it.
may_jump <- function(problem) {
  is_opaque <- vapply(background_rates(problem$model), `[[`, NA, "is_opaque")
  any(is_opaque, untabled_columns(problem) > 0)
}

untabled_columns <- function(problem) {
  moving <- vapply(intensity_blocks(problem$model), function(block) sum(block$columns$on_time), 1L)
  sum(moving) - sum(lengths(lapply(problem$tables, tabled_positions)))
}

finish_grid <- function(model, solution, error) {
  model$grid$error <- error
  if (error > 2 * grid_tolerance[["value"]] && !isFALSE(solution$converged)) {
    warn(
      "grid",
      c(
        "The grid cannot be refined further, and the log-likelihood may be %s from its value in ",
        "continuous time. An intensity may jump or grow without bound. An error below 0.1 does no ",
        "harm. Otherwise smooth the jump, or shift a term such as log(t) to log(t + 1)."
      ),
      signif(error, 2)
    )
  }
  list(model = model, solution = solution)
}
