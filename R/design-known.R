# Known numbers: rates, ratios and values that a formula gives, with nothing to estimate.

# variables        The columns that it uses.
# evaluate(frame)  Its value on each row.
# triggers         Where it may jump: see `find_triggers()`.
# is_opaque        Whether it calls a function that cannot be read, which may jump anywhere.
# check(frame)     Refuses what only some typical rows can show to be wrong.
new_known <- function(variables, evaluate, triggers = list(), is_opaque = FALSE, check = identity) {
  list(
    variables = variables,
    evaluate = evaluate,
    triggers = triggers,
    is_opaque = is_opaque,
    check = check
  )
}

# unique() does not tell two closures apart by their environments.
distinct_knowns <- function(knowns) {
  knowns <- Filter(length, knowns)
  unname(knowns[unique(first_identical(knowns))])
}

constant_known <- function(value) new_known(character(), function(frame) rep(value, nrow(frame)))

# The known number `join(a, b)`, from two of which either may be NULL. The result is not checked
# again.
joined_known <- function(a, b, join) {
  if (is.null(a) || is.null(b)) {
    return(a %||% b)
  }
  evaluate <- function(frame) join(a$evaluate(frame), b$evaluate(frame))
  new_known(
    union(a$variables, b$variables),
    evaluate,
    c(a$triggers, b$triggers),
    a$is_opaque || b$is_opaque
  )
}

# Checks a one-sided formula. A number stands for the formula that gives it.
check_one_sided <- function(given, what, keeps_dates = FALSE) {
  if (is.atomic(given) && length(given) == 1 && !is.na(given)) {
    value <- if (keeps_dates && inherits(given, timed_classes)) given else as.vector(given)
    return(stats::as.formula(call("~", value), baseenv()))
  }
  if (!is_one_sided(given)) {
    abort("argument", "%s must be a number or a one-sided formula, such as ~ 0.01 * t.", what)
  }
  with_present_values(given)
}

# The `new_known()` of a `side`, which has a one-sided `formula`, its `variables` and the `classes`
# of any dates that are not the model's. `label` is for messages. `kind` is "rate", "ratio" or
# "value", or else a function that reads the result. The known number also has its
# `standalone_code()`, as `code`.
formula_known <- function(side, model, label, kind) {
  force(label)
  time <- model$columns$time
  home <- environment(side$formula) %||% globalenv()
  delayedAssign("what", paste0(label, ", ", deparse1(without_dated_years(side$formula)), ","))
  classes <- c(side$classes, column_classes(model))
  classes <- lapply(setNames(nm = side$variables), function(name) {
    classes[[name]] %||% read_clock(0)
  })
  dated <- with_dates(side$formula[[2]], classes, home)
  code <- with_readings(dated, model$speeds[intersect(names(model$speeds), side$variables)], time)
  side$variables <- with_time_of_clocks(side$variables, model$speeds, time)
  compute <- function(frame) {
    values <- with_context(eval(code, frame, home), "formula", paste(what, "cannot be evaluated"))
    if (length(values) != if (length(side$variables) > 0) nrow(frame) else 1) {
      abort_unvectorised(what)
    }
    rep_len(values, nrow(frame))
  }
  read <- if (is.function(kind)) kind else function(values, what) known_numbers(values, what, kind)
  check <- function(frame) {
    after <- function(wait) compute(if (wait > 0) replace(frame, 1, frame[1] + wait) else frame)
    check_table_units(after, what, identical(kind, "rate"), dated, time)
    check_typical(compute, frame, what)
    read(compute(frame), what)
  }
  alone <- with_columns_set(standalone_code(code, home, side$variables), attr(model, "set"))
  triggers <- find_triggers(
    alone,
    model,
    deparse1(without_dated_years(side$formula[[2]])),
    kinks = TRUE
  )
  known <- new_known(
    side$variables,
    function(frame) read(compute(frame), what),
    triggers,
    any(vapply(triggers, `[[`, NA, "is_unread")),
    check
  )
  c(known, list(code = alone))
}

abort_unvectorised <- function(what) {
  abort(
    "formula",
    c(
      "%s must give a value for each row from that row alone. Use pmax() for max(), and make any ",
      "vector a column."
    ),
    what
  )
}

# The caps on each kind of known number, as a formula can overflow far beyond the data. A product of
# the caps does not overflow.
largest_known <- c(rate = 1e130, ratio = 1e130, value = 1e100)

known_numbers <- function(values, what, kind) {
  if (!is.numeric(values) && !is.logical(values) || anyNA(values)) {
    abort("formula", "%s is missing, or is not a number, at some times or covariates.", what)
  }
  ends <- c(min(values), max(values))
  if (kind != "value" && ends[1] < 0) {
    abort("formula", "%s is negative at some times or covariates. Use pmax(0, ...).", what)
  }
  most <- largest_known[[kind]]
  if (max(abs(ends)) > most) pmax(pmin(values, most), -most) else as.numeric(values)
}

check_typical <- function(compute, frame, what) {
  values <- compute(frame)
  if (is.numeric(values) && any(is.infinite(values))) {
    abort("formula", "%s is infinite at some times or covariates. Shift it, or cap it.", what)
  }
  for (row in spread_rows(seq_len(nrow(frame)), 3)) {
    if (!isTRUE(all.equal(as.vector(values[row]), as.vector(compute(take_rows(frame, row)))))) {
      abort_unvectorised(what)
    }
  }
}

# These `variables`, and those from which a `set` makes them.
source_variables <- function(variables, set) {
  union(variables, unlist(lapply(set[intersect(names(set), variables)], `[[`, "variables")))
}

with_set <- function(frame, set) {
  set <- set[intersect(names(set), names(frame))]
  if (length(set) == 0 || nrow(frame) == 0) {
    frame
  } else {
    replace(frame, names(set), lapply(set, function(known) known$evaluate(frame)))
  }
}
