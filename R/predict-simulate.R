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
#' @param object A fit from [splinemsm()] or [fmsm()].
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
  object <- check_fit(object)
  model <- object$model
  check_no_dots(...)
  check_limit("rows", check_count(nsim, "nsim") * object$n, "rows", "Lower `nsim`.")
  local_seed(seed)
  local_progress("Simulating")
  history <- model$history
  first <- first_state_chances(object)
  intensities <- fitted_intensities(model, coef(object))
  sets <- lapply(seq_len(nsim), function(set) {
    spent <- if (has_duration(model)) first_durations(history) else numeric()
    paths <- simulate_paths(history, draw_column(first), model$process, intensities, spent)
    seen <- observe_paths(paths, history, model$process, history$scheme == schemes[["exact"]])
    simulated_frame(object, seen)
  })
  if (nsim == 1) sets[[1]] else sets
}

first_state_chances <- function(object) {
  history <- object$model$history
  entries <- is_first(history)
  count <- length(object$model$process$states)
  if (any(history$noisy[entries] | history$recorded[entries] > count)) {
    return(decode_history(object, history)$probabilities[entries, , drop = FALSE])
  }
  diag(count)[history$recorded[entries], , drop = FALSE]
}

# Rust's `Curves` if every column that moves can be tabled, and otherwise a function.
fitted_intensities <- function(model, coefficients) {
  frame <- model$history$frame
  model$grid <- continuous_grid(model)
  tables <- lapply(time_tables(model), `[[`, "by_time")[seq_along(model$blocks)]
  parts <- lapply(seq_along(intensity_blocks(model)), function(b) {
    moves <- model$blocks[[b]]$columns$on_time
    table <- tables[[b]] %||% new_table()
    if (sum(moves) == length(table$positions)) {
      list(
        moves = moves,
        rows = design_columns(model$blocks[[b]], frame, which(!moves)),
        table = table$values
      )
    }
  })
  if (any(lengths(parts) == 0)) {
    return(function(rows, times, durations) {
      frame <- take_rows(frame, rows)
      frame[[1]] <- times
      frame[model$duration$name] <- list(durations)
      exp(pmin(linear_predictors(model, "intensity", frame, coefficients), 300))
    })
  }
  each <- function(field, moving) {
    do.call(
      cbind,
      lapply(predictors_of(model, "intensity"), function(predictor) {
        part <- parts[[predictor$block]]
        part[[field]] %*% column_values(predictor, t(coefficients))[part$moves == moving]
      })
    )
  }
  times <- (Find(function(table) length(table$edges) > 0, tables) %||% new_table())[c(
    "edges",
    "density"
  )]
  c(times, list(constants = each("rows", FALSE), curves = each("table", TRUE)))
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
  as_user_data(model, seen$source, frame, recorded, seen$exact, true)
}

# Rows with the model's columns, named and coded as in the data. Each belongs to the subject of a
# `source` row of the history.
as_user_data <- function(model, source, frame, recorded, exact, true) {
  history <- model$history
  roles <- list(
    exact = exact,
    weight = history$weight[source],
    true = true,
    cluster = history$cluster[source]
  )
  roles <- roles[names(roles) %in% names(unlist(model$columns))]
  columns <- c(
    visit_columns(model, history$id[history$subject[source]], frame[[1]], recorded),
    Map(from_time, frame[covariate_names(model)], model$covariate_clocks),
    if (!all(is.na(history$spent))) {
      spent <- replace(history$spent[source], duplicated(history$subject[source]), NA)
      setNames(list(spent), model$duration$name)
    },
    setNames(roles, unlist(model$columns[names(roles)]))
  )
  as_frame(columns[!duplicated(names(columns))])
}
