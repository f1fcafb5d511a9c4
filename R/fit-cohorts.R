# grid = "auto" with a duration: rules of ever higher order, on the same panels.

# The most nodes that a refinement may ask for.
affordable_nodes <- 2e8

# A `problem`, its `audit` at some coordinates, the `change` in the value from the level before, and
# the `error` that this suggests. Two levels can agree by chance, so the change before counts too.
new_level <- function(problem, audit, change = Inf, earlier = 0) {
  list(problem = problem, audit = audit, change = change, error = max(change, earlier / 20))
}

# NULL if there is none, or it would be too costly.
next_level <- function(level, coordinates) {
  problem <- level$problem
  problem$model$grid$level <- problem$model$grid$level + 1L
  if (
    problem$model$grid$level > ncol(collocations) ||
      !all(unlist(over_problem(problem, has_affordable_cohorts)))
  ) {
    return(NULL)
  }
  audit <- audit_grid(problem, coordinates, split = 1)
  change <- abs(audit$value - level$audit$value)
  new_level(problem, audit, if (length(change) > 0) change else Inf, level$change)
}

has_affordable_cohorts <- function(problem) {
  nodes <- count_cohort_nodes(engine_timeline(problem$model, problem$history))
  entries <- if (untabled_columns(problem) > 0) design_entries(nodes, problem$model) else 0
  nodes <= affordable_nodes && entries <= limits$design / 2
}

# If moves are far faster than the panels are wide, a search can climb the error of its rule. It
# then starts again on narrower ones.
fit_with_cohorts <- function(problem, point) {
  for (attempt in 1:5) {
    found <- search_levels(problem, point)
    if (!is.null(found)) {
      return(found)
    }
    problem$model$grid <- narrower_cohorts(problem$model$grid)
    if (!all(unlist(over_problem(problem, has_affordable_cohorts)))) {
      break
    }
  }
  abort(
    "fit",
    c(
      "Some intensity is too large to follow through the time between rows, so the `duration` ",
      "cannot be integrated. Merge a state that is left almost at once, or fit without `duration`."
    )
  )
}

# Whether a finer `level` shows that a `solution` is an artefact of its rule.
is_artefact <- function(solution, level) {
  !is.null(level) && level$change > 10 + 0.01 * abs(solution$value)
}

# The fit, or NULL if the panels are too wide. Most of the search is at the first level, and each
# later fit starts from the one before.
search_levels <- function(problem, point) {
  # A search that has run away would otherwise use every iteration allowed.
  brief <- problem
  brief$control$iterations <- min(problem$control$iterations, 25L)
  brief$control$rounds <- min(problem$control$rounds, 6L)
  solution <- fit_model(brief, point, "first")
  check_not_undersmoothed(problem$model, solution)
  level <- new_level(problem, solution)
  ahead <- next_level(level, solution$coordinates)
  if (is_artefact(solution, ahead)) {
    return(NULL)
  }
  level <- ahead %||% level
  repeat {
    solution <- level$audit <- resume_fit(level$problem, solution, level$audit$gradient)
    model <- level$problem$model
    ahead <- next_level(level, solution$coordinates)
    if (is_artefact(solution, ahead)) {
      return(NULL)
    }
    level <- ahead %||% level
    gap <- level$audit$gradient - solution$gradient
    if (length(gap) > 0 && estimate_excess(problem, solution, gap) <= 1) {
      break
    }
    if (is.null(ahead)) {
      return(finish_grid(model, solution, Inf))
    }
  }
  limit <- settled_level(level, solution$coordinates)
  finish_grid(model, replace(solution, "value", limit$audit$value), limit$error)
}

# The first level whose value is accurate enough, or else the last.
settled_level <- function(level, coordinates) {
  while (level$error > grid_tolerance[["value"]]) {
    ahead <- next_level(level, coordinates)
    if (is.null(ahead)) {
      break
    }
    level <- ahead
  }
  level
}

evaluate_with_cohorts <- function(problem, point) {
  problem$model$grid$level <- max(problem$model$grid$level - 1L, 1L)
  first <- new_level(problem, audit_grid(problem, point$coordinates, split = 1))
  limit <- settled_level(first, point$coordinates)
  finish_grid(limit$problem$model, evaluate_model(limit$problem, point), limit$error)
}
