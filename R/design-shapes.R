# Reads from standalone code where it may jump, bend or turn.
#
# Each call is read from its arguments outwards. The triggers of the inner calls cut time into
# pieces. A quantity that is monotone on a piece meets a threshold there at most once, so the two
# ends of the piece show every meeting, however short the window between two of them.

# What some code does between the times of its outermost `triggers`. It is a polynomial in time of
# this `degree`, which is Inf if it is none.
new_shape <- function(degree, triggers = list(), is_monotone = degree <= 1) {
  list(degree = degree, triggers = triggers, is_monotone = is_monotone)
}

# code        A quantity that moves with time, and is monotone between its `inner` triggers.
# kind        Where it meets the `thresholds`, the formula has a "jump", a "kink", a smooth "turn",
#             or a "flank": the steep side of what may be a narrow bump.
# thresholds  NULL for every whole number, or a `new_calendar()` for the days on which it changes.
# search      For those "crossings"; or, with no thresholds, for the quantity's own turns: the
#             "vertex" of a parabola, or whatever "samples" of it show.
new_trigger <- function(code, kind, thresholds, inner, search = "crossings", is_linear = FALSE) {
  list(
    code = code,
    kind = kind,
    thresholds = thresholds,
    inner = inner,
    search = search,
    is_linear = is_linear,
    is_table = FALSE
  )
}

triggers_in <- function(shapes) {
  do.call(c, c(list(list()), lapply(unname(shapes), `[[`, "triggers")))
}

degrees_of <- function(shapes) vapply(shapes, `[[`, 1, "degree")

shape_of <- function(code, time) {
  if (!time %in% all.vars(code)) {
    return(new_shape(0))
  }
  if (is.name(code)) {
    return(new_shape(1))
  }
  parts <- lapply(as.list(code)[-1], shape_of, time)
  if (all(degrees_of(parts) == 0)) {
    return(new_shape(0, triggers_in(parts)))
  }
  # A rule gives NULL for a use of its function that it does not cover.
  shape <- rule_for(code)(code, parts, time)
  shape %||%
    new_shape(Inf, list(new_trigger(code, "jump", NULL, triggers_in(parts), "samples")), TRUE)
}

rule_for <- function(call) {
  head <- call[[1]]
  if (is.name(head)) {
    return(shape_rules[[as.character(head)]] %||% function(...) NULL)
  }
  if (is_life_table(head)) {
    return(table_shape)
  }
  if (is_calendar(head)) {
    return(calendar_shape)
  }
  if (is_interpolator(head)) {
    return(interpolated_shape)
  }
  if (identical(head, calendar_years)) {
    return(same_shape)
  }
  is_basis <- identical(topenv(environment(head)), asNamespace("splines"))
  if (is_basis) smooth_shape else function(...) NULL
}

# The triggers at which the quantity `code`, with this `shape`, meets some thresholds.
crossings <- function(code, shape, kind, thresholds = NULL) {
  if (shape$degree == 0) {
    return(shape$triggers)
  }
  inner <- shape$triggers
  if (!shape$is_monotone) {
    search <- if (shape$degree == 2) "vertex" else "samples"
    inner <- list(new_trigger(code, "turn", NULL, inner, search))
  }
  list(new_trigger(code, kind, thresholds, inner, is_linear = shape$degree == 1))
}

crossings_of <- function(code, time, ...) crossings(code, shape_of(code, time), ...)

# The rules. Each takes a `call`, the shapes of its arguments as `parts`, and the `time`'s name.

is_first_alone <- function(parts) all(degrees_of(parts)[-1] == 0)

same_shape <- function(call, parts, time) {
  if (is_first_alone(parts)) replace(parts[[1]], "triggers", list(triggers_in(parts)))
}

smooth_shape <- function(call, parts, time) new_shape(Inf, triggers_in(parts))

# Arithmetic keeps one moving part monotone. Two may turn together.
joint_shape <- function(parts, degree) {
  moving <- parts[degrees_of(parts) > 0]
  is_monotone <- degree <= 1 || length(moving) == 1 && moving[[1]]$is_monotone
  new_shape(degree, triggers_in(parts), is_monotone)
}

sum_shape <- function(call, parts, time) joint_shape(parts, max(degrees_of(parts)))

product_shape <- function(call, parts, time) joint_shape(parts, sum(degrees_of(parts)))

# Thresholds for the argument of exp() or tanh(). Between two of them, the function is gentle enough
# for any rule to follow.
exponent_flanks <- c(-2^(5:1), 0, 2^(1:5))

# Thresholds for a divisor that comes near to zero and turns back, on any scale. Its reciprocal is
# gentle between two of them.
divisor_flanks <- 4^(-20:20)

# Thresholds for a distribution function, as probabilities, between which it and its density are
# gentle.
quantile_flanks <- c(1e-9, 1e-4, 0.05, 0.5, 0.95, 1 - 1e-4, 1 - 1e-9)

# The power above which a broad bump becomes a narrow one.
sharp_power <- 8

quotient_shape <- function(call, parts, time) {
  divisor <- parts[[2]]
  if (divisor$degree == 0) {
    return(product_shape(call, parts, time))
  }
  turns <- length(divisor$triggers) > 0 || !divisor$is_monotone
  flanks <- if (turns) crossings(call[[3]], divisor, "flank", divisor_flanks)
  parts[[2]] <- new_shape(Inf, c(crossings(call[[3]], divisor, "turn", 0), flanks), TRUE)
  joint_shape(parts, Inf)
}

power_shape <- function(call, parts, time) {
  power <- call[[3]]
  is_number <- is.numeric(power) && length(power) == 1
  if (parts[[2]]$degree > 0 || is_number && power > sharp_power) {
    return(shape_of(bquote(exp(.(power) * log(abs(.(call[[2]]))))), time))
  }
  if (is_number && power < 0) {
    return(shape_of(bquote(1 / .(call[[2]])^.(-power)), time))
  }
  degree <- if (is_number && power %in% seq_len(sharp_power)) power * parts[[1]]$degree else Inf
  new_shape(degree, c(crossings(call[[2]], parts[[1]], "turn", 0), parts[[2]]$triggers), TRUE)
}

# The rule for a function of its first argument, `x`, that is monotone between the `thresholds` of a
# `quantity`. There its degree is that of `x` times this `degree`.
rule_of_one <- function(kind, thresholds, degree, quantity = quote(x)) {
  force(quantity)
  function(call, parts, time) {
    if (!is_first_alone(parts)) {
      return(NULL)
    }
    # The second argument, `y`, defaults to round()'s.
    given <- list(x = call[[2]], y = if (length(call) > 2) call[[3]] else 0)
    triggers <- crossings(
      with_columns_set(quantity, given),
      same_shape(call, parts, time),
      kind,
      thresholds
    )
    new_shape(if (degree > 0) degree * parts[[1]]$degree else 0, triggers, TRUE)
  }
}

# The triggers at which any two of a call's arguments are equal.
meetings <- function(call, time, kind) {
  sides <- as.list(call)[-1]
  sides$na.rm <- NULL
  pairs <- if (length(sides) > 1) utils::combn(sides, 2, simplify = FALSE)
  gaps <- lapply(pairs, function(pair) bquote(as.numeric(.(pair[[1]])) - as.numeric(.(pair[[2]]))))
  do.call(c, lapply(gaps, crossings_of, time, kind, 0))
}

comparison_shape <- function(call, parts, time) new_shape(0, meetings(call, time, "jump"))

# The shape of a call, such as ifelse(), that equals one of its `parts` on each piece.
choice_shape <- function(call, parts, time, triggers = NULL) {
  is_monotone <- all(vapply(parts, `[[`, NA, "is_monotone"))
  new_shape(max(degrees_of(parts)), triggers %||% triggers_in(parts), is_monotone)
}

extreme_shape <- function(call, parts, time) {
  choice_shape(call, parts, time, meetings(call, time, "kink"))
}

index_shape <- function(call, parts, time) {
  if (length(parts) == 2) rule_of_one("jump", NULL, 0)(call[c(1, 3, 2)], rev(parts), time)
}

banded_shape <- function(call, parts, time) {
  given <- match.call(if (callee(call) == "cut") cut.default else findInterval, call)
  if (is.numeric(given[[3]])) {
    breaks <- given[[3]][is.finite(given[[3]])]
    new_shape(0, crossings_of(given$x, time, "jump", sort(breaks)))
  }
}

interpolated_shape <- function(call, parts, time) {
  made <- environment(call[[1]])
  is_linear <- made$method %in% c(1, "linear")
  rule_of_one(if (is_linear) "kink" else "jump", made$x, as.numeric(is_linear))(call, parts, time)
}

calendar_shape <- function(call, parts, time) {
  degree <- if (runs_on(call[[1]])) parts[[1]]$degree else 0
  new_shape(degree, crossings(call[[2]], parts[[1]], "jump", call[[1]]), TRUE)
}

table_shape <- function(call, parts, time) {
  given <- as.list(match.call(call[[1]], call))[-1]
  table <- table_of(call[[1]])
  cells <- function(code, thresholds) {
    shape <- shape_of(code, time)
    lapply(crossings(code, shape, "jump", thresholds), function(trigger) {
      replace(trigger, "is_table", trigger$is_table || shape$degree > 0)
    })
  }
  triggers <- c(
    cells(given$age, table$ages),
    if (length(table$years) > 1) cells(as.call(list(calendar_years, given$year)), table$years),
    triggers_in(lapply(given[without(names(given), c("age", "year"))], shape_of, time))
  )
  new_shape(0, triggers)
}

# A density or a distribution function changes where the latter passes from zero to one.
distribution_shape <- function(call, parts, time) {
  moving <- parts[degrees_of(parts) > 0]
  if (length(moving) == 1) {
    chance <- call
    chance[[1]] <- as.name(sub("^d", "p", callee(call)))
    chance <- chance[!seq_along(chance) %in% which(names(chance) %in% c("log", "log.p"))]
    shape <- new_shape(Inf, triggers_in(parts), moving[[1]]$is_monotone)
    flanks <- crossings(chance, shape, "flank", quantile_flanks)
    new_shape(Inf, flanks, startsWith(callee(call), "p"))
  }
}

comparisons <- c("<", ">", "<=", ">=", "==", "!=")

shape_rules <- local({
  for_all <- function(names, rule) setNames(rep(list(rule), length(names)), names)
  distributions <- c("norm", "lnorm", "logis", "cauchy", "t", "exp", "gamma", "weibull", "unif")
  c(
    for_all(c("(", "I", "offset", "identity", "as.numeric", "as.double"), same_shape),
    for_all(c(".Date", ".POSIXct", ".difftime"), same_shape),
    for_all(c("poly", "scale", "cbind"), smooth_shape),
    for_all(c("+", "-"), sum_shape),
    for_all(comparisons, comparison_shape),
    for_all(c("pmin", "pmax", "pmin.int", "pmax.int"), extreme_shape),
    for_all(c("cut", "findInterval"), banded_shape),
    for_all(c("floor", "ceiling", "trunc", "as.integer"), rule_of_one("jump", NULL, 0)),
    for_all(c("log", "log2", "log10", "sqrt"), rule_of_one("turn", 0, Inf)),
    for_all(c("exp", "expm1", "tanh", "atan"), rule_of_one("flank", exponent_flanks, Inf)),
    for_all(c("sin", "tan"), rule_of_one("turn", NULL, Inf, bquote(x / .(pi) - 0.5))),
    for_all(outer(c("d", "p"), distributions, paste0), distribution_shape),
    list(
      "*" = product_shape,
      "/" = quotient_shape,
      "^" = power_shape,
      "[" = index_shape,
      "%/%" = rule_of_one("jump", NULL, 0, quote(x / y)),
      "%%" = rule_of_one("jump", NULL, 1, quote(x / y)),
      ifelse = choice_shape,
      round = rule_of_one("jump", NULL, 0, quote(x * 10^y + 0.5)),
      sign = rule_of_one("jump", 0, 0),
      abs = rule_of_one("kink", 0, 1),
      log1p = rule_of_one("turn", -1, Inf),
      cos = rule_of_one("turn", NULL, Inf, bquote(x / .(pi))),
      cospi = rule_of_one("turn", NULL, Inf),
      sinpi = rule_of_one("turn", NULL, Inf, quote(x - 0.5))
    )
  )
})
