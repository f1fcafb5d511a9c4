#' Simulate data from a fit
#'
#' Draws a new path for each subject from the fitted intensities, exactly in continuous time, and
#' observes it as the subject was observed.
#'
#' Each subject keeps their covariates, their weight, their first state (drawn given their history
#' if it was censored or open to error) and the times of their rows. Follow-up ends at their last
#' row, so a subject who died in the data and survives here has a last visit at that time. Deaths
#' are timed exactly. In an interval that was `living.exact`, every move is. A censored row keeps
#' its code if the new state is in that set. Records are misclassified at the fitted rates.
#'
#' @param object A fit from [fmsm()].
#' @param nsim Integer: the number of data sets.
#' @param seed An integer seed, after whose use the generator is restored; or `NULL`.
#' @param ... Must be empty.
#' @return A data frame with the columns that the model uses, named and coded as in the data, and
#'   ready to refit. If `nsim` is more than one, a list of them.
#' @seealso [simulate_panel()] for any intensities.
#' @examples
#' f <- years ~ years + dage
#' fit <- fmsm(list(f, f, 0, f, 0, 0), data = IDM_cav, id = PTNUM, state = state, death = TRUE,
#'             grid = "auto")
#' again <- update(fit, data = simulate(fit, seed = 1))
#' cbind(coef(fit), coef(again))
#' @export
simulate.splinemsm <- function(object, nsim = 1, seed = NULL, ...) {
  model <- check_fit(object)$model
  check_no_dots(...)
  check_limit("values", check_count(nsim, "nsim") * object$n, "rows", "Lower `nsim`.")
  local_seed(seed)
  history <- model$history
  first <- decode_history(object, history)$probabilities[is_first(history), , drop = FALSE]
  intensities <- function(rows, times) {
    frame <- take_rows(history$frame, rows)
    frame[[1]] <- times
    exp(pmin(linear_predictors(model, "intensity", frame, coef(object)), 300))
  }
  sets <- lapply(seq_len(nsim), function(set) {
    paths <- simulate_paths(history, draw_column(first), model$process$transitions, intensities)
    seen <- observe_paths(paths, history, model$process, history$scheme == schemes[["exact"]])
    simulated_frame(object, seen)
  })
  if (nsim == 1) sets[[1]] else sets
}

simulated_frame <- function(object, seen) {
  model <- object$model
  history <- model$history
  frame <- take_rows(history$frame, seen$source)
  frame[[1]] <- seen$time
  true <- seen$is_visit & history$true[seen$source]
  recorded <- seen$state
  if (has_errors(model)) {
    was_right <- seen$is_visit &
      !history$noisy[seen$source] &
      history$scheme[seen$source] == schemes[["entry"]]
    noisy <- which(!true & !was_right)
    chances <- record_chances(model, take_rows(frame, noisy), coef(object))
    count <- dim(chances)[3]
    cells <- cbind(seq_along(noisy), recorded[noisy], rep(seq_len(count), each = length(noisy)))
    recorded[noisy] <- draw_column(matrix(chances[cells], ncol = count))
  }
  code <- history$recorded[seen$source]
  for (set in seq_along(history$sets)[-seq_along(model$process$states)]) {
    recorded[seen$is_visit & code == set & recorded %in% history$sets[[set]]] <- set
  }
  roles <- list(exact = seen$exact, weight = history$weight[seen$source], true = true)
  roles <- roles[names(roles) %in% names(unlist(model$columns))]
  columns <- c(
    visit_columns(model, history$subject[seen$source], seen$time, recorded),
    Map(from_time, frame[-1], model$covariate_clocks),
    setNames(roles, unlist(model$columns[names(roles)]))
  )
  as_frame(columns[!duplicated(names(columns))])
}
