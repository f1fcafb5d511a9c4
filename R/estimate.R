# Starting values, and the calls that make Rust fit or evaluate a model.

starting_point <- function(model, coefficients, sp) {
  lambdas <- model$layout$fixed_sp
  if (!is.null(sp)) {
    free <- is.na(lambdas)
    lambdas[free] <- check_numbers(sp, "sp.0", sum(free), "smoothing parameter to be estimated")
    if (any(lambdas < 0)) abort("argument", "`sp.0` must not be negative.")
  }
  coordinates <- model$coordinates
  start <- if (is.null(coefficients)) {
    coordinates$constant %*% starting_predictors(model) - coordinates$offset
  } else {
    coordinates$from_user %*% check_coefficients(coefficients, model)
  }
  list(coordinates = drop(start), lambdas = lambdas)
}

check_coefficients <- function(coefficients, model) {
  names <- model$layout$names
  if (setequal(names(coefficients), names)) {
    coefficients <- coefficients[names]
  }
  check_numbers(coefficients, "params.0", length(names), "coefficient")
}

starting_predictors <- function(model) {
  process <- model$process
  c(log(crude_rates(model$history, process)), process$errors$start, first_state_logits(model))
}

first_state_logits <- function(model) {
  process <- model$process
  if (length(process$estimated) > 0) {
    first <- model$history$recorded[is_first(model$history)]
    counts <- tabulate(first, length(process$states)) + 0.5
    log(counts[process$estimated] / counts[match(TRUE, process$initial > 0)])
  }
}

# Moves over time at risk, as if each observed change took a shortest path. Half a move is added
# for a transition that is never seen, and a little time for a state that is never seen.
crude_rates <- function(history, process) {
  count <- length(process$states)
  codes <- length(history$sets)
  pair <- (previous(history$recorded) + codes * (history$recorded - 1L)) *
    (history$scheme != schemes[["entry"]])
  totals <- rowsum(cbind(history$weight, history$weight * history$elapsed), pair, reorder = FALSE)
  totals <- totals / mean(history$weight)
  pairs <- arrayInd(as.integer(rownames(totals)), c(codes, codes))
  known <- which(rownames(totals) != "0" & pairs[, 1] <= count & pairs[, 2] <= count)
  lengths <- path_lengths(process)
  from <- process$transitions$from
  to <- process$transitions$to
  moves <- rep(0.5, length(from))
  at_risk <- rep(5 * sum(history$elapsed) / (length(pair) - length(history$id)), count)
  for (p in known[is.finite(lengths[pairs[known, , drop = FALSE]])]) {
    start <- pairs[p, 1]
    end <- pairs[p, 2]
    on_path <- lengths[start, ] + lengths[, end] == lengths[start, end]
    used <- lengths[start, from] + 1 + lengths[to, end] == lengths[start, end]
    moves <- moves + totals[p, 1] * used * lengths[start, end] / max(sum(used), 1)
    at_risk <- at_risk + totals[p, 2] * on_path / sum(on_path)
  }
  moves / at_risk[from]
}

# Fits from `point`, or with `fits = FALSE` only evaluates there. Under "auto", refines the
# grid until that makes no difference. Returns the `model` with its final grid, and `solution`.
solve_model <- function(model, matrices, point, control, fits) {
  repeat {
    solution <- (if (fits) fit_model else evaluate_model)(model, point, control, matrices)
    if (model$grid$rule != "auto" || !model$grid$moves) {
      break
    }
    model$grid$error <- grid_error(model, solution, control)
    if (model$grid$error < grid_tolerance) {
      break
    }
    grid <- finer_grid(model, solution)
    if (is.null(grid)) {
      warn(
        "grid",
        c(
          "The grid cannot be refined further, and the log-likelihood may be %s from its value in ",
          "continuous time. An intensity may jump or grow without bound."
        ),
        signif(model$grid$error, 2)
      )
      break
    }
    # A fit to a grid that was far too coarse is no place to start from.
    if (model$grid$error < 10) {
      point <- solution
    }
    model$grid <- grid
  }
  list(model = model, solution = solution)
}

fit_model <- function(model, point, control, matrices = NULL) {
  from_rust(rust_fit(
    engine_model(model, grid_steps(model), matrices),
    engine_penalties(model, point$lambdas),
    point$coordinates,
    control
  ))
}

evaluate_model <- function(model, point, control, matrices = NULL, split = 1) {
  found <- from_rust(rust_evaluate(
    engine_model(model, grid_steps(model, split), matrices),
    engine_penalties(model, point$lambdas),
    point$coordinates,
    control,
    1L
  ))
  c(found, point["coordinates"])
}
