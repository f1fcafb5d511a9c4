#' Probabilities of misclassification
#'
#' @param object A fit from [splinemsm()] or [fmsm()] with `misclass`.
#' @param newdata A data frame of profiles. It is needed only if the errors depend on covariates.
#' @param level Number: the level of the intervals.
#' @return A data frame with a row for each allowed error, and for the right record of each state
#'   that has one. Its columns are `profile` (the row of `newdata`), the factors `true` and
#'   `observed`, `estimate`, `lower` and `upper`. The [intervals] are made on the logit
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
  frame <- read_submodel_profiles(model, newdata, "error", "errors")
  intervals <- new_intervals(object, level)
  errors <- model$process$errors
  mistaken <- c(errors$from, errors$known$from)
  true <- c(mistaken, unique(mistaken))
  observed <- c(errors$to, errors$known$to, unique(mistaken))
  root <- covariance_root(object)
  weak <- model$coordinates$to_user %times% object$working$weak
  rows <- lapply(order(true, observed), function(i) {
    make <- function(frame) record_logits(model, frame, true[i], observed[i])
    logits <- marginal(
      object,
      frame,
      predictors_of(model, "error"),
      make,
      stats::make.link("logit")
    )
    limits <- with_limits(object, logits, intervals)
    error <- function(along) row_norms(slopes_of(logits(stepped_coefficients(coef(object), along))))
    is_weak <- error(weak) > error(root)
    limits$lower[is_weak] <- limits$upper[is_weak] <- NA
    label <- function(state) factor(model$process$states[state], model$process$states)
    data.frame(
      profile = seq_along(is_weak),
      true = label(true[i]),
      observed = label(observed[i]),
      lapply(limits, stats::plogis)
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
    odds[, errors$from[k], errors$to[k]] <- exp(pmin(logits[, k], largest_log[["number"]]))
  }
  known <- known_chances(model$process)
  on_rows <- function(values) rep(values, each = nrow(frame))
  on_rows(known) + on_rows(1 - rowSums(known)) * odds / c(rowSums(odds, dims = 2))
}

average_errors <- function(object) {
  history <- object$model$history
  if (is.null(history) && length(profile_variables(object$model, "error")) > 0) {
    return(NULL)
  }
  # Without covariates, any one row of the outline serves.
  rows <- if (is.null(history)) 1 else which(history$noisy | !any(history$noisy))
  frame <- take_rows(outline_of(object$model)$frame, rows)
  weights <- proportions(history$weight[rows] %||% 1)
  nodes <- marginal_nodes(object, frame, predictors_of(object$model, "error"))
  if (!is.null(nodes)) {
    weights <- rep(weights, each = nrow(nodes$values)) * c(nodes$chances(t(coef(object))))
    frame <- at_latent_nodes(
      take_rows(frame, rep(seq_along(rows), each = nrow(nodes$values))),
      nodes$values
    )
  }
  states <- object$model$process$states
  average <- colSums(record_chances(object$model, frame, coef(object)) * weights)
  structure(average, dimnames = list(true = states, recorded = states))
}

# A function that gives the logit of one record's chance at each row of `frame`, in a column for
# each set of coefficients.
record_logits <- function(model, frame, true, observed) {
  errors <- model$process$errors
  predictors <- predictors_of(model, "error")[errors$from == true]
  predictors <- lapply(predictors, predictor_on, frame = frame, model)
  known <- known_chances(model$process)[true, ]
  is_observed <- c(true, errors$to[errors$from == true]) == observed
  # The chances of that record and of any other, after each outcome of the logit.
  after <- known[observed] + (1 - sum(known)) * is_observed
  against <- sum(known[-observed]) + (1 - sum(known)) * !is_observed
  function(coefficients) {
    odds <- c(
      list(matrix(1, nrow(frame), nrow(coefficients))),
      lapply(predictors, function(logits) exp(pmin(logits(coefficients), largest_log[["number"]])))
    )
    log(Reduce(`+`, Map(`*`, after, odds))) - log(Reduce(`+`, Map(`*`, against, odds)))
  }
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
  history <- history_for(model, newdata)
  decoded <- decode_history(object, history)
  columns <- c(
    visit_columns(model, history$id[history$subject], given_times(history), history$recorded),
    list(viterbi = model$coding[decoded$path]),
    setNames(as.data.frame(decoded$probabilities), paste0("p.", model$process$states))
  )
  take_rows(columns, match(seq_len(history$input_rows), replace(history$row, history$before, NA)))
}

# The id, time and state, as the user names and codes them.
visit_columns <- function(model, id, time, recorded) {
  setNames(
    list(id, from_time(time, model$clock), model$coding[recorded]),
    unlist(model$columns[c("id", "time", "state")])
  )
}
