# grid = "auto" for a Markov model: Magnus steps on ever narrower segments.

# A fit whose grid is wrong by more than this, and this share of its value, is no place to start.
hopeless_mesh <- c(error = 10, share = 1e-3)

# Halving the segments leaves a sixteenth of the error, which is doubled for safety. A column that
# is too rough for a table may have a jump, and leave half.
audit_doubt <- c(smooth = 1 / 8, rough = 1 / 2)

# The audits of a final value, on 2 to 16 times the segments.
audit_rounds <- 4

# More cells than this take longer to lay out than to use.
most_cells <- 1e5

# The first mesh has cheap steps. If this share of the error is the mesh's own, and not theirs, no
# further pass is needed to tell what Magnus steps would leave.
mesh_share <- 1 / 3

start_magnus <- function(problem, point) {
  solution <- first_fit(problem, point)
  problem$model$grid$stepping <- "magnus"
  uncut <- problem
  uncut$model$grid$is_uncut <- TRUE
  audit <- audit_grid(uncut, solution$coordinates)
  is_steps <- !is.null(audit) &&
    abs(sum(audit$error)) <= mesh_share * abs(audit$value - solution$value)
  stepped <- if (is_steps) audit_grid(uncut, solution$coordinates, split = 1)
  trial <- list(problem = problem, point = point, solution = solution, audit = audit)
  trial$excess <- estimate_excess(
    problem,
    solution,
    audit$gradient - (stepped %||% solution)$gradient
  )
  resumable((if (trial$excess > 1) narrower_segments(trial)) %||% trial)
}

resumable <- function(trial) {
  hopeless <- sum(hopeless_mesh * c(1, abs(trial$solution$value)))
  if (is.null(trial$audit) || sum(trial$audit$error) > hopeless) {
    trial$audit <- trial$solution <- fit_model(trial$problem, trial$point, "first")
  }
  trial
}

audit_magnus <- function(trial) {
  replace(trial, "audit", list(audit_grid(trial$problem, trial$solution$coordinates)))
}

finer_magnus <- function(trial) {
  finer <- narrower_segments(trial)
  if (!is.null(finer)) resumable(finer)
}

# This takes more audits, on ever finer grids, only if the trial's own is not enough.
limit_magnus <- function(trial) {
  if (is.null(trial$audit)) {
    return(list(error = Inf))
  }
  doubt <- audit_doubt[[if (may_jump(trial$problem)) "rough" else "smooth"]]
  finer <- function(last) {
    split <- 2 * last$split
    audit <- if (is_affordable(trial$problem, split)) {
      audit_grid(trial$problem, trial$solution$coordinates, split)
    }
    if (!is.null(audit)) list(audit = audit, split = split)
  }
  assess <- function(last) with_value_error(last, doubt * abs(sum(last$audit$error)))
  last <- refine(list(audit = trial$audit, split = 2), assess, finer, audit_rounds)
  # Richardson's extrapolation, for an error of the fourth order.
  list(value = last$audit$value + sum(last$audit$error) / 15, error = last$error)
}

settle_magnus <- function(problem, coordinates) {
  problem$model$grid$stepping <- "magnus"
  assess <- function(trial) {
    trial["audit"] <- list(audit_grid(trial$problem, coordinates))
    with_value_error(trial, abs(sum(trial$audit$error)))
  }
  refine(list(problem = problem), assess, narrower_segments, grid_rounds)
}

narrower_segments <- function(trial) {
  trial$problem$model$grid <- finer_grid(trial$problem$model$grid, trial$audit, trial$excess)
  if (length(trial$problem$model$grid$edges) < most_cells && is_affordable(trial$problem)) trial
}

is_affordable <- function(problem, split = 2) all(unlist(over_problem(problem, can_afford, split)))

# An audit holds few of its steps at once, but all of its columns that have no table.
can_afford <- function(problem, split) {
  steps <- count_steps(engine_timeline(problem$model, problem$history))
  entries <- c(design_entries(steps, problem$model), 2 * steps * split * untabled_columns(problem))
  steps * max(1, split / 4) <= affordable_share * limits$steps &&
    max(entries) <= affordable_share * limits$design
}

# Errors are only estimated, so a grid aims at a `margin` times the reduction that is needed, up to
# the `most` that one round can be trusted for. A cell's segments are taken to be at least its
# `narrowest` share, and below another they are `whole` intervals. A little `slack` keeps the longer
# of those from gaining yet another segment.
narrowing <- list(margin = 3, most = 200, narrowest = 1 / 50, whole = 0.7, slack = 0.25)

# Factors are `tried` for the worst cell in steps of 3%. None is above the `most`, as an error is a
# poor guide that far from its limit. A whole interval is `halved` from midway between 1 and 2.
narrowing_factors <- list(tried = 1.03^(6:160), most = 4, halved = 1.5)

# A grid whose errors should be `excess` times smaller, by the least extra work. Without an `audit`,
# every cell is halved.
finer_grid <- function(grid, audit, excess) {
  widths <- diff(grid$edges)
  factors <- rep(2, length(widths) + 1)
  if (!is.null(audit) && sum(audit$size) > 0) {
    # Short intervals have segments much narrower than their cell.
    used <- pmax(head(audit$width / audit$size, -1), widths * narrowing$narrowest, na.rm = TRUE)
    is_whole <- used < narrowing$whole * widths
    factors <- refinement_factors(
      audit$size,
      audit$segments,
      c(is_whole, FALSE),
      narrowing$margin * excess
    )
    widths <- ifelse(
      head(factors, -1) > 1,
      pmin(used * (1 + narrowing$slack * is_whole), widths),
      widths
    )
  }
  grid$edges <- even_edges(grid$edges, widths / head(factors, -1))
  grid$grading <- grid$grading * factors[length(factors)]
  grid
}

# By how much to narrow each cell's segments. An error falls with the fourth power of their width. A
# segment that is a whole interval can only be left alone, or at least halved.
refinement_factors <- function(errors, segments, is_whole, reduction) {
  merit <- (errors / pmax(segments, negligible[["variance"]] * max(segments)))^(1 / 5)
  rule <- narrowing_factors
  factors <- pmin(pmax(outer(merit / max(merit), rule$tried), 1), rule$most)
  factors[is_whole, ] <- ifelse(factors[is_whole, ] < rule$halved, 1, pmax(factors[is_whole, ], 2))
  remaining <- colSums(errors / factors^4) / sum(errors)
  factors[, match(TRUE, remaining <= 1 / min(reduction, narrowing$most), ncol(factors))]
}

magnus_integrator <- list(
  start = start_magnus,
  audit = audit_magnus,
  finer = finer_magnus,
  limit = limit_magnus,
  settle = settle_magnus,
  finer_input = function(problem) engine_model(problem, split = 2),
  cheaper_grids = function(model) {
    first <- continuous_grid(model)
    coarse <- replace(first, "edges", list(even_edges(first$edges, 2 * diff(first$edges))))
    list(replace(coarse, "stepping", "averaged"), coarse, first)
  }
)
