#' Probabilities of misclassification
#'
#' @param object A fit from [splinemsm()] or [fmsm()] with `misclass`.
#' @param newdata A data frame of profiles. It is needed only if the errors depend on covariates.
#' @param level Number: the level of the intervals.
#' @return A data frame with a row for each allowed error, and for the right record of each state
#'   that has one. Its columns are `profile` (the row of `newdata`), the factors `true` and
#'   `observed`, `estimate`, `lower` and `upper`. Intervals are by the delta method on the logit
#'   scale, and are `NA` where the data do not identify the probability.
#' @seealso [decode()]
#' @examplesIf requireNamespace("msm", quietly = TRUE)
#' f <- years ~ 1
#' fit <- fmsm(list("1->2" = f, "1->4" = f, "2->3" = f, "2->4" = f, "3->4" = f),
#'             data = msm::cav, id = PTNUM, state = state, death = TRUE,
#'             misclass = list("1->2" = ~ 1, "2->1" = ~ sex, "2->3" = ~ 1, "3->2" = ~ 1))
#' misclassification(fit, data.frame(sex = 0:1))
#' @export
misclassification <- function(object, newdata = NULL, level = 0.95) {
  object <- check_fit(object)
  model <- object$model
  if (!has_errors(model)) {
    abort("argument", "This model was fitted without `misclass`.")
  }
  frame <- read_family_profiles(model, newdata, "error", "errors")
  quantiles <- stats::qnorm(tail_levels(check_fraction(level, "level")))
  errors <- model$process$errors
  true <- c(errors$from, unique(errors$from))
  observed <- c(errors$to, unique(errors$from))
  chances <- record_chances(model, frame, coef(object))
  slopes <- error_slopes(model, frame)
  rows <- lapply(order(true, observed), function(i) {
    estimate <- chances[, true[i], observed[i]]
    spread <- logit_error(object, chances, slopes, true[i], observed[i])
    limits <- stats::plogis(stats::qlogis(estimate) + outer(spread, quantiles))
    label <- function(state) factor(model$process$states[state], model$process$states)
    data.frame(
      profile = seq_along(estimate),
      true = label(true[i]),
      observed = label(observed[i]),
      estimate = estimate,
      lower = limits[, 1],
      upper = limits[, 2]
    )
  })
  result <- do.call(rbind, rows)
  take_rows(result, order(result$profile))
}

# The chance of each record: row of `frame` by true state by recorded state.
record_chances <- function(model, frame, coefficients) {
  count <- length(model$process$states)
  errors <- model$process$errors
  odds <- array(rep(diag(count), each = nrow(frame)), c(nrow(frame), count, count))
  logits <- linear_predictors(model, "error", frame, coefficients)
  for (k in seq_along(errors$from)) {
    odds[, errors$from[k], errors$to[k]] <- exp(pmin(logits[, k], 700))
  }
  odds / c(rowSums(odds, dims = 2))
}

average_errors <- function(object) {
  history <- object$model$history
  if (is_stand_in(history) && length(family_variables(object$model, "error")) > 0) {
    return(NULL)
  }
  rows <- which(history$noisy | !any(history$noisy))
  chances <- record_chances(object$model, take_rows(history$frame, rows), coef(object))
  states <- object$model$process$states
  average <- colSums(chances * proportions(history$weight[rows]))
  structure(average, dimnames = list(true = states, recorded = states))
}

# For each error, the derivative of its logit by the coefficients, at the rows of `frame`.
error_slopes <- function(model, frame) {
  lapply(predictors_of(model, "error"), function(predictor) {
    slope <- matrix(0, nrow(frame), length(model$layout$names))
    design <- design_matrix(model$blocks[[predictor$block]], frame, "newdata")
    slope[, predictor$index] <- design[, predictor$index > 0]
    slope
  })
}

# The standard error of the logit of one record's chance.
logit_error <- function(object, chances, slopes, true, observed) {
  errors <- object$model$process$errors
  others <- rowSums(chances[, true, -observed, drop = FALSE])
  slope <- Reduce(
    `+`,
    lapply(which(errors$from == true), function(k) {
      slopes[[k]] * if (errors$to[k] == observed) 1 else -chances[, true, errors$to[k]] / others
    })
  )
  spread <- column_norms(t(slope %*% covariance_root(object)))
  weak <- column_norms(t(slope %*% object$model$coordinates$to_user %*% object$working$weak))
  replace(spread, weak > spread, NA)
}

#' The true states behind the records
#'
#' Uses the whole of each subject's history to say which state they were in at each row. This
#' resolves misclassified states, censored ones and those behind an `outcome`.
#'
#' With a `duration`, the search for the most
#' likely path keeps the 32 likeliest beginnings at each row, so it may miss a narrow winner.
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param newdata A data frame of other subjects' visits, with the columns of the fit's data; or
#'   `NULL` for those data.
#' @return A data frame with one row for each row of the data, in the same order: the id, time and
#'   state columns; `viterbi`, the state on the most likely path, coded as in the data; and each
#'   state's probability, in columns named like `p.1`. Rows that the fit dropped are `NA`.
#' @seealso [misclassification()]
#' @examplesIf requireNamespace("msm", quietly = TRUE)
#' f <- years ~ 1
#' errors <- rbind(c(0, 0.1, 0, 0), c(0.1, 0, 0.1, 0), c(0, 0.1, 0, 0), 0)
#' fit <- fmsm(list("1->2" = f, "1->4" = f, "2->3" = f, "2->4" = f, "3->4" = f),
#'             data = msm::cav, id = PTNUM, state = state, death = TRUE, misclass = errors)
#' subset(decode(fit), PTNUM == 100046)
#' @export
decode <- function(object, newdata = NULL) {
  object <- check_fit(object)
  model <- object$model
  history <- if (is.null(newdata)) {
    rows_of(model, "Give `newdata`.")
  } else {
    read_history(model, newdata, "newdata")
  }
  decoded <- decode_history(object, history)
  columns <- c(
    visit_columns(model, history$id[history$subject], given_times(history), history$recorded),
    list(viterbi = model$coding[decoded$path]),
    setNames(as.data.frame(decoded$probabilities), paste0("p.", model$process$states))
  )
  take_rows(columns, match(seq_len(history$input_rows), history$row))
}

# The id, time and state, as the user names and codes them.
visit_columns <- function(model, id, time, recorded) {
  setNames(
    list(id, from_time(time, model$clock), model$coding[recorded]),
    unlist(model$columns[c("id", "time", "state")])
  )
}
