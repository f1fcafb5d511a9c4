# grid = "auto" with a duration: rules of ever higher order, on the same segments.

# The most nodes that a refinement may ask for.
affordable_nodes <- 2e8

# Two levels can agree by chance, so this share of the change before counts as error too. That is
# likelier if an intensity jumps with the duration, as the error then falls slowly and by fits.
earlier_share <- c(smooth = 1 / 20, jumping = 1 / 2)

# A search that has run away would otherwise use every iteration allowed.
brief_search <- list(iterations = 25L, rounds = 6L)

# A fit is an artefact of its rule if the next changes its value by more than this, and this share.
artefact_change <- c(change = 10, share = 0.01)

# The segments are halved at most so often, as the work grows with the square of their number.
most_narrowings <- 4

# A `problem`, its `audit` at some coordinates, the `change` in the value from the level before, and
# the `error` that this suggests.
new_level <- function(problem, audit, change = Inf, earlier = 0) {
  level <- list(problem = problem, audit = audit, change = change)
  share <- earlier_share[[1 + (length(problem$model$grid$stay_breaks) > 0)]]
  with_value_error(level, max(change, earlier * share))
}

# NULL if there is none, or it would be too costly.
next_level <- function(level, coordinates) {
  problem <- level$problem
  problem$model$grid$level <- problem$model$grid$level + 1L
  if (problem$model$grid$level <= top_level && has_affordable_cohorts(problem)) {
    audit <- audit_grid(problem, coordinates, split = 1)
    new_level(problem, audit, min(abs(audit$value - level$audit$value), Inf), level$change)
  }
}

has_affordable_cohorts <- function(problem) all(unlist(over_problem(problem, can_afford_cohorts)))

can_afford_cohorts <- function(problem) {
  nodes <- count_cohort_nodes(engine_timeline(problem$model, problem$history))
  entries <- if (untabled_columns(problem) > 0) design_entries(nodes, problem$model) else 0
  nodes <= affordable_nodes && entries <= affordable_share * limits$design
}

# The trial keeps its `first` problem and its `level`, whose audit is the trial's own.
start_cohorts <- function(problem, point, narrowings = 0) {
  brief <- problem
  brief$control[names(brief_search)] <- Map(min, problem$control[names(brief_search)], brief_search)
  trial <- list(first = problem, point = point, narrowings = narrowings)
  trial[c("solution", "level")] <- list(first_fit(brief, point), new_level(problem, NULL))
  finer_cohorts(audit_cohorts(trial))
}

# An artefact has no audit.
audit_cohorts <- function(trial) {
  trial$level$audit <- trial$solution
  ahead <- next_level(trial$level, trial$solution$coordinates)
  is_artefact <- isTRUE(ahead$change > sum(artefact_change * c(1, abs(trial$solution$value))))
  trial$level <- ahead %||% trial$level
  replace(trial, "audit", list(if (!is_artefact) trial$level$audit))
}

# One level is seldom this many times as accurate as the one before.
level_gain <- 30

# The trial on the level of its audit, or on a later one if a fit there would be wasted. An audit
# costs a tenth as much. `before` is the gradient on the level below.
worthwhile_level <- function(trial, before) {
  excess <- function(change) estimate_excess(trial$first, trial$solution, change)
  gradient <- trial$audit$gradient
  ahead <- if (excess(gradient - before) > level_gain) {
    next_level(trial$level, trial$solution$coordinates)
  }
  if (is.null(ahead$audit) || excess(ahead$audit$gradient - gradient) <= sqrt(level_gain)) {
    return(replace(trial, "problem", trial$level["problem"]))
  }
  worthwhile_level(replace(trial, c("level", "audit"), list(ahead, ahead$audit)), gradient)
}

# If moves are far faster than the segments are wide, a search can climb the error of its rule. It
# then starts again on narrower ones.
finer_cohorts <- function(trial) {
  if (!is.null(trial$audit)) {
    return(worthwhile_level(trial, trial$solution$gradient))
  }
  problem <- trial$first
  problem$model$grid <- narrower_cohorts(problem$model$grid)
  if (trial$narrowings == most_narrowings || !has_affordable_cohorts(problem)) {
    abort(
      "fit",
      c(
        "Some intensity is too large to follow through the time between rows, so the `duration` ",
        "cannot be integrated. Merge a state that is left almost at once, or drop `duration`."
      )
    )
  }
  start_cohorts(problem, trial$point, trial$narrowings + 1)
}

# The first level whose value is accurate enough, or else the last.
settled_level <- function(level, coordinates) {
  refine(level, identity, function(level) next_level(level, coordinates), top_level)
}

limit_cohorts <- function(trial) {
  level <- settled_level(trial$level, trial$solution$coordinates)
  list(value = level$audit$value, error = level$error)
}

settle_cohorts <- function(problem, coordinates) {
  problem$model$grid$level <- max(problem$model$grid$level - 1L, 1L)
  settled_level(new_level(problem, audit_grid(problem, coordinates, split = 1)), coordinates)
}

cohort_integrator <- list(
  start = start_cohorts,
  audit = audit_cohorts,
  finer = finer_cohorts,
  limit = limit_cohorts,
  settle = settle_cohorts,
  finer_input = function(problem) {
    problem$model$grid$level <- min(problem$model$grid$level + 1L, top_level)
    engine_model(problem)
  },
  cheaper_grids = function(model) {
    lapply(seq_len(min(model$grid$level - 1L, 2L)), replace, x = model$grid, list = "level")
  }
)
