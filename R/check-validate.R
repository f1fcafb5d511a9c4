#' Calibration and discrimination of a prediction
#'
#' Predicts each subject's risk of an outcome by a `horizon`, and scores those risks against what
#' happened: in a second cohort, or by cross-validation. The outcome may be seen only at visits, and
#' subjects may be censored, die of other causes, enter late or have weights.
#'
#' @section Who is scored:
#' Each subject is predicted as by `predict(history = )`, from their first row, or from all their
#' rows up to the `landmark` and the knowledge that no death had been reported by then. Those who
#' enter after the landmark or the horizon, or whose rows end by the landmark, are not scored. Nor
#' is anyone whose outcome is already settled, such as a subject who has been seen ill when the
#' outcome is ever falling ill. With hidden states the outcome is the true state. A subject whose
#' first row lacks a covariate starts from their first complete row, and a message counts them.
#'
#' @section Method:
#' Dating an onset at the visit that found it misses those who died first, and makes a right model
#' look wrong. So each subject's outcome is replaced by its chance given their whole history. That
#' is 0 or 1 wherever the rows decide it, as they do with exact times and no censoring.
#'
#' The chances come from a flexible model that is fitted to the validation data, once for each
#' horizon. Each of its intensities has a smooth of time, a slope on the covariates' effect in
#' `object`, and a smooth of the predicted risk, whose slope changes linearly with the time since
#' the prediction. It has the same hidden states, durations, latent variables, visit process, origin
#' and background as `object`. The intervals come from each subject's or cluster's influence, both
#' on the measure and on that model, and allow for its smoothing.
#'
#' @section Where it can mislead:
#' What happens unseen is inferred, under the assumptions of any fit: that visits and drop-out do
#' not depend on an unseen state, and that the model has the right states and clocks. If death comes
#' much sooner after an onset than later, and `object` has no `duration`, too few unseen onsets are
#' inferred, and no warning can say so. A rare onset among many other deaths can be inferred too
#' often. So compare the numbers of cases that were seen and inferred, which are printed.
#'
#' The *information* is the share of the precision of the observed risk that is left, compared with
#' seeing every outcome. Below a quarter there is a warning, as the results then rest more on the
#' flexible model than on the data. Choose a horizon at which subjects were seen.
#'
#' The information describes only the observed risk. It can be high while the data say little of
#' who had the outcome, and so of the slope and the AUC. So there is also a warning if fewer than
#' ten cases were seen, or with hidden states, seen or inferred.
#'
#' Cross-validation uses the folds and refits of [cross_validate()], and pools the held-out risks.
#' Its intervals leave out the variation between training sets, and it does not repeat any choice
#' of terms that you made. For a model that hardly discriminates, pooling makes the AUC and slope
#' too low.
#'
#' @param object A fit from [splinemsm()] or [fmsm()]. For `anova()`, a result.
#' @param newdata A data frame of a second cohort's visits, with the columns that the model uses,
#'   including any for clusters. Or `NULL`, to cross-validate on the fit's own data. A message says
#'   if it has subjects of the fit, with the same ids, times and states.
#' @param horizon A vector of times, numeric or of the class used in the fit. They are on the fit's
#'   time scale, as `times` is in [predict.splinemsm()], and do not count from the `landmark`.
#' @param to A vector of states: the outcome.
#' @param type A string: `"probability"` of being in one of those states at the horizon, or
#'   `"ever"`, of being in one at any time from the start of the prediction until then.
#' @param landmark One time, like a `horizon` and before it; or `NULL` to predict from each
#'   subject's first row.
#' @param folds Without `newdata`, an integer: the number of folds. Or a vector with the fold of
#'   each subject, in the order of their ids. Or a string: the column that has each subject's fold.
#' @param since_entry Logical: count the `horizon` and `landmark` from each subject's first row?
#'   Use it for a five-year risk when the time scale is age or the date.
#' @param level Number: the level of the intervals.
#' @param workers Without `newdata`, a cluster from [parallel::makeCluster()] for the refits, or
#'   `NULL`.
#' @param exclude With `newdata`, a character vector of terms to leave out of the predictions, such
#'   as `"s(centre)"` for a cohort from other centres; or `NULL`.
#' @param living.exact,weights With `newdata`, its columns of exact times and of weights, as in
#'   [splinemsm()]. If they are not given, the fit's are used. Give `NULL` for a cohort with none.
#' @param x The result.
#' @param ... For `anova()`, the results of other models for the same subjects and outcome.
#'   Graphical arguments for `plot()`. Must be empty for `print()`.
#' @return A data frame of class `"splinemsm_validation"`, with the `horizon`, `measure`,
#'   `estimate`, `lower` and `upper`.
#'
#'   | Measure | Is | Ideal |
#'   |---|---|---|
#'   | `"observed"`, `"expected"` | The share with the outcome, and the mean risk | Equal |
#'   | `"ratio"` | The first over the second | 1 |
#'   | `"intercept"` | Of a logistic regression with the logit of the risk as an offset | 0 |
#'   | `"slope"` | Of one on that logit. Below 1, risks are too extreme. `NA` if all are equal | 1 |
#'   | `"brier"` | The mean squared difference between outcome and risk | 0 |
#'   | `"null_brier"` | The same, if everyone were given the observed risk | |
#'   | `"scaled_brier"` | One less the ratio of those two | 1 |
#'   | `"auc"` | The chance that a subject with the outcome had a higher risk than one without | 1 |
#'
#'   Those who died without the outcome count as not having it. Four attributes are data frames by
#'   `horizon`. `"curve"` is the calibration curve, a spline with four knots, and `"groups"` the
#'   same for up to ten groups: each has the predicted `risk`, and the observed `estimate`, `lower`
#'   and `upper`. `"subjects"` has each scored `id`, with their `risk`, the chance of their
#'   `outcome`, and their `weight`. `"samples"` has the number `n` who were scored, how many of
#'   their outcomes are `known`, the expected number of `cases`, how many of those were `seen`, the
#'   `information`, and whether the data were so `sparse` as to give a warning.
#'
#'   `plot()` draws the curve and the groups, over a histogram of the predicted risks, and says if
#'   the data were sparse. The highest 1% of the risks may lie beyond the axis, and count in the
#'   last bar.
#'
#'   `anova()` gives a data frame with each later `model`'s `difference` from the first in the
#'   Brier score, the scaled one and the AUC, with its `lower` and `upper` limits and `p.value`.
#'   Both models are scored against the same outcomes, which are inferred again from the risks of
#'   both. So a difference need not be exactly that of the two tables. For this purpose a result
#'   keeps its fit and the rows of its subjects.
#' @seealso [prevalence()] and [fit_test()], which also take a second cohort.
#' @examples
#' is_first_cohort <- IDM_cav$PTNUM %% 2 == 0
#' fit <- splinemsm(years ~ years + dage + pdiag, IDM_cav[is_first_cohort, ], PTNUM, state,
#'                  death = TRUE, transitions = c("1->2", "1->3", "2->3"))
#'
#' # The risk of CAV within five years, in the other patients
#' external <- validate_predictions(fit, IDM_cav[!is_first_cohort, ], 5, to = 2, type = "ever")
#' external
#' plot(external)
#'
#' # Does the donor's age help to predict death, for those who are alive at three years?
#' with_age <- validate_predictions(fit, horizon = 8, to = 3, landmark = 3, folds = 5)
#' simpler <- update(fit, . ~ . - dage)
#' anova(validate_predictions(simpler, horizon = 8, to = 3, landmark = 3, folds = 5), with_age)
#' @export
validate_predictions <- function(
  object,
  newdata = NULL,
  horizon,
  to,
  type = "probability",
  landmark = NULL,
  folds = 10,
  since_entry = FALSE,
  level = 0.95,
  workers = NULL,
  exclude = NULL,
  living.exact = NULL, # nolint: object_name_linter.
  weights = NULL
) {
  object <- without_terms(check_fit(object), exclude)
  if (!is.null(exclude) && is.null(newdata)) {
    abort("argument", "`exclude` needs `newdata`. To cross-validate, update() the fit instead.")
  }
  check_present(c(horizon = missing(horizon), to = missing(to)))
  model <- object$model
  target <- read_target(model, horizon, to, type, landmark, since_entry)
  check_fraction(level, "level")
  if (is.null(object$settings)) {
    abort(
      "argument",
      "This fit was saved before version 0.6.0, without the values of its arguments. Fit it again."
    )
  }
  inform_of_idle(
    c(folds = !missing(folds), workers = !is.null(workers)) & !is.null(newdata),
    "nothing is cross-validated with `newdata`"
  )
  is_given <- c(living.exact = !missing(living.exact), weights = !missing(weights))
  if (is.null(newdata)) {
    inform_of_idle(is_given, "cross-validation reads the data as the fit did")
    history <- rows_of(model, "Give `newdata`.")
    folds <- assign_folds(named_folds(folds, object, parent.frame()), sampling_units(history))
  } else {
    object$model$columns <- cohort_columns(model, newdata, names(which(is_given)), environment())
    check_random_levels(model, newdata)
    history <- read_cohort(object$model, newdata)
    folds <- NULL
  }
  local_progress("Validating")
  predictions <- new_predictions(object, history, target, folds, workers)
  parts <- lapply(seq_along(target$horizons), validate_horizon, predictions, level)
  new_validation(parts, describe_validation(predictions, folds, level))
}

# The model's columns, but with those of `newdata` that some `arguments` name. `given` is the
# environment of the call.
cohort_columns <- function(model, newdata, arguments, given) {
  check_data_frame(newdata, "newdata", "newdata")
  columns <- model$columns
  for (argument in arguments) {
    code <- argument_code(argument, given)
    name <- column_name(code, given[[argument]], newdata, argument, TRUE, "newdata")
    columns[names(column_arguments)[column_arguments == argument]] <- list(Find(is_string, name))
    if (argument == "living.exact") {
      attr(columns, "all_exact") <- isTRUE(name)
    }
  }
  columns
}

# Refuses levels of a random effect that the fit has not seen, as they have no estimate.
check_random_levels <- function(model, newdata) {
  smooths <- unlist(lapply(intensity_blocks(model), `[[`, "smooths"), recursive = FALSE)
  for (smooth in Filter(function(smooth) inherits(smooth, "random.effect"), smooths)) {
    for (name in without(smooth$term, attr(model, "unneeded"))) {
      fitted_levels <- levels(outline_of(model)$frame[[name]])
      unseen <- setdiff(trimws(newdata[[name]]), c(trimws(fitted_levels), NA, ""))
      if (length(fitted_levels) > 0 && length(unseen) > 0) {
        abort(
          "newdata",
          "%s has levels that the fit has not seen: %s. To predict without them, give %s.",
          column_in(name, "newdata"),
          listing(quoted(unseen)),
          ticked(paste("exclude =", quoted(smooth$label)))
        )
      }
    }
  }
}

# What is predicted: being in a `set` of states, by `type`, at the `horizons`, from any `landmark`.
# Those times may be `since_entry`. The `request` is predict()'s for it.
read_target <- function(model, horizon, to, type, landmark, since_entry) {
  states <- model$process$states
  type <- check_choice(type, "type", c("probability", "ever"))
  set <- read_outcome_states(to, states)
  clock <- model$clock
  if (check_flag(since_entry, "since_entry") && clock$class %in% c("Date", "POSIXct")) {
    clock <- list(class = "difftime", unit = "days")
  }
  if (length(horizon) == 0 || length(landmark) > 1) {
    abort("argument", "Give at least one `horizon`, and at most one `landmark`.")
  }
  horizons <- sort(unique(read_times(horizon, model, "`horizon`", clock)))
  landmark <- if (!is.null(landmark)) read_times(landmark, model, "`landmark`", clock)
  if (any(horizons <= landmark)) {
    abort(
      "argument",
      "Each `horizon` must be after the `landmark`. It is a time, and does not count from there."
    )
  }
  list(
    set = set,
    type = type,
    horizons = horizons,
    landmark = landmark,
    since_entry = since_entry,
    clock = clock,
    request = prediction_request(model, type, list(outcome = states[set]))
  )
}

read_outcome_states <- function(to, states) {
  set <- sort(state_positions(sole_set(to), states, "to"))
  if (length(set) == length(states)) {
    abort("argument", "`to` has every state, so the outcome is certain. Leave some out.")
  }
  set
}

# What a heading or a plot needs to know, and the `predictions` for a comparison.
describe_validation <- function(predictions, folds, level) {
  model <- predictions$object$model
  target <- predictions$target
  list(
    outcome = model$process$states[target$set],
    type = target$type,
    horizons = from_time(target$horizons, target$clock),
    landmark = if (!is.null(target$landmark)) from_time(target$landmark, target$clock),
    since_entry = target$since_entry,
    time = model$columns$time,
    folds = if (!is.null(folds)) max(folds),
    shared = if (is.null(folds)) count_fitted_subjects(model, predictions$history),
    level = level,
    predictions = predictions
  )
}

# The least fraction of the information that seeing every outcome would give, below which there is a
# warning. An interval is then over twice as wide, and the flexible model decides more than the data
# do.
least_information <- 1 / 4

# The least number of cases for a slope or an AUC, by the rule of ten events for a parameter.
least_cases <- 10

# The tables for horizon number `k`.
validate_horizon <- function(k, predictions, level) {
  horizon <- show_times(predictions$target$horizons[k], predictions$target$clock)
  if (sum(!is.na(predictions$risks[, k])) < 2) {
    template <- "At the horizon %s there is nothing to predict: the outcome is settled already."
    abort("newdata", template, horizon)
  }
  outcomes <- inferred_outcomes(predictions, k)
  chance <- outcomes$chance
  if (min(sum(chance), sum(1 - chance)) < 1) {
    template <- c(
      "%s had the outcome at the horizon %s, so the predictions cannot be scored. Check that the ",
      "horizon and the data have the fit's unit of time."
    )
    abort("newdata", template, if (sum(chance) < 1) "Nobody" else "Everybody", horizon)
  }
  information <- relative_information(outcomes)
  history <- predictions$history
  # A hidden state is never seen for certain.
  is_hidden <- any(history$noisy, history$measured)
  cases <- if (is_hidden) sum(chance) else sum(chance == 1)
  warn_if_sparse(information, cases, horizon)
  risk <- predictions$risks[outcomes$is_scored, k]
  intervals <- new_intervals(outcomes$fit, level)
  calibration <- function(make) {
    part <- make(risk, chance, outcomes$weight)
    if (!is.null(part)) c(part["risk"], measure_limits(part$measure, outcomes, intervals, 0, 1))
  }
  scores <- score_measures(risk, chance, outcomes$weight) |> score_limits(outcomes, intervals)
  warn_if_reversed(scores, predictions$folds, horizon)
  list(
    measures = c(list(measure = validation_measures$name), scores),
    curve = calibration(calibration_curve),
    groups = calibration(calibration_groups),
    subjects = list(
      id = history$id[outcomes$is_scored],
      risk = risk,
      outcome = chance,
      weight = given_weights(history)[is_first(history)][outcomes$is_scored]
    ),
    samples = list(
      n = length(risk),
      known = sum(chance %in% 0:1),
      cases = sum(chance),
      seen = sum(chance == 1),
      information = information,
      sparse = information < least_information || cases < least_cases
    )
  )
}

warn_if_sparse <- function(information, cases, horizon) {
  if (information < least_information) {
    warn(
      "sparse",
      c(
        "Visits are too sparse about the horizon %s for the data to decide: they hold %s%% of the ",
        "information that seeing every outcome would give. The results rest on a model of what ",
        "was not seen. Choose a horizon at which more subjects were seen."
      ),
      horizon,
      round(100 * information)
    )
  } else if (cases < least_cases) {
    warn(
      "sparse",
      c(
        "Too few cases (%s) were seen at the horizon %s for the data to decide the slope and the ",
        "AUC. Choose a horizon at which more were seen, or validate on more subjects. A state ",
        "that can be left is seldom seen at one time, so for that try `type = \"ever\"`."
      ),
      floor(cases),
      horizon
    )
  }
}

# Leaving out a fold with many cases lowers the risks that are predicted for it. Where the folds
# differ more than the covariates explain, that alone puts the AUC below a half.
warn_if_reversed <- function(scores, folds, horizon) {
  if (!is.null(folds) && isTRUE(scores$upper[validation_measures$name == "auc"] < 1 / 2)) {
    warn(
      "folds",
      c(
        "At the horizon %s the AUC is below a half. That is an artefact of pooling folds which ",
        "differ in risk, as is the slope: leaving out a fold of high risk lowers its predictions. ",
        "Validate each such group by itself as `newdata`, or use random folds."
      ),
      horizon
    )
  }
}

# One result from the `parts` for each horizon.
new_validation <- function(parts, about) {
  stacked <- function(name) {
    tables <- Map(parts, seq_along(parts), f = function(part, k) {
      table <- part[[name]]
      if (!is.null(table)) {
        as_frame(c(
          list(horizon = rep(about$horizons[k], length(table[[1]]))),
          lapply(table, unname)
        ))
      }
    })
    do.call(rbind, tables)
  }
  structure(
    stacked("measures"),
    curve = stacked("curve"),
    groups = stacked("groups"),
    subjects = stacked("subjects"),
    samples = stacked("samples"),
    about = about,
    class = c("splinemsm_validation", "data.frame")
  )
}
