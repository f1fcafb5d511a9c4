# Reads `outcome` and `family`, and the measurements that they describe.

# name      The measurement's name in coefficients.
# response  The left side of its formula. `recipe` is that with any summary of the data fixed.
# home      An environment with the functions that it calls.
# levels    For a factor, failure and then success.
# family, link, fixed, least_df   See `read_family()`.
# spread    Added once the data are read: see `with_spread()`.
new_outcome <- function(formula, family, data) {
  response <- formula[[2]]
  is_pair <- is.call(response) && identical(response[[1]], quote(cbind))
  name <- deparse1(if (is_pair) response[[2]] else response, backtick = FALSE)
  home <- environment(formula) %||% globalenv()
  columns <- all.vars(response)
  is_constant <- vapply(columns, function(name) is_number(get0(name, home)), NA)
  constants <- columns[is_constant & !columns %in% names(data)]
  check_columns(without(columns, constants), data, "data", "for the `outcome`")
  response <- do.call(substitute, list(response, mget(constants, home, inherits = TRUE)))
  home <- capture(response, character(), home)
  family <- read_family(family, name)
  c(
    list(name = name, response = response, home = home),
    response_recipe(response, data, home, family$family != "binomial"),
    family
  )
}

# The `recipe` and `levels` of `new_outcome()`. A response that cannot be evaluated is reported
# later, when the measurements are read.
response_recipe <- function(response, data, home, has_limits) {
  columns <- .subset(data, all.vars(response))
  if (has_limits) {
    columns <- lapply(columns, function(values) read_limits(values)$numbers)
  }
  is_plain <- vapply(columns, is.factor, NA) | vapply(columns, is.numeric, NA)
  columns <- as_frame(
    replace(columns, is_plain, lapply(columns[is_plain], plain_column, "")),
    nrow(data)
  )
  values <- tryCatch(suppressWarnings(eval(response, columns, home)), error = function(e) NULL)
  list(
    recipe = freeze_summaries(stats::makepredictcall(values, response), columns, home),
    levels = if (nlevels(values) == 2) levels(values)
  )
}

# Refuses a response that uses a summary of the data, such as its mean, on workers or with counts.
# Workers could not agree on the summary without seeing each other's measurements, and a summary of
# a table's rows is not that of its subjects.
check_summary_responses <- function(outcomes, shards, columns) {
  outcome <- Find(function(candidate) !identical(candidate$recipe, candidate$response), outcomes)
  if (!is.null(outcome) && (is_remote(shards) || !is.null(columns$count))) {
    abort(
      "formula",
      "The outcome `%s` uses a summary of the data, which %s. Write its value.",
      outcome$name,
      if (is_remote(shards)) "differs by worker" else "would ignore the `counts`"
    )
  }
}

# Returns the `outcomes`, and the one-sided `formulas` of their means.
parse_outcomes <- function(outcome, family, data) {
  formulas <- if (is_formula(outcome)) list(outcome) else outcome
  if (length(formulas) == 0) {
    if (!is.null(family)) {
      abort("argument", "`family` applies only to a model with an `outcome`.")
    }
    return(list())
  }
  is_two_sided <- function(f) is_formula(f) && length(f) == 3 && length(all.vars(f[[2]])) > 0
  if (!is.list(formulas) || !all(vapply(formulas, is_two_sided, NA))) {
    abort("argument", "`outcome` must be a formula such as fev ~ age, or a list of them.")
  }
  outcomes <- Map(new_outcome, formulas, match_families(family, formulas), list(data))
  if (anyDuplicated(vapply(outcomes, `[[`, "", "name"))) {
    abort("argument", "`outcome` has two formulas for one measurement.")
  }
  list(outcomes = unname(outcomes), formulas = lapply(unname(formulas), `[`, -2))
}

match_families <- function(family, formulas) {
  families <- if (is.null(family)) {
    list("gaussian")
  } else if (is.function(family) || inherits(family, "family")) {
    list(family)
  } else {
    as.list(family)
  }
  names <- vapply(formulas, function(formula) all.vars(formula[[2]])[1], "")
  given <- names(families)
  if (any(nzchar(given))) {
    whole <- vapply(formulas, function(formula) deparse1(formula[[2]]), "")
    places <- pmin(match(whole, given), match(names, given), na.rm = TRUE)
    if (anyNA(places) || !all(seq_along(given) %in% places)) {
      wrong <- without(given, c(names, whole))
      abort(
        "argument",
        "The names of `family` must be those of the outcomes, %s%s.",
        listing(quoted(names)),
        if (length(wrong) > 0) paste0(", and not ", quoted(wrong[1]), suggestion(wrong[1], names))
      )
    }
    families <- families[places]
  }
  if (!length(families) %in% c(1, length(formulas))) {
    abort("argument", "Give one `family`, or a list with one for each `outcome`.")
  }
  rep_len(families, length(formulas))
}

outcome_columns <- function(outcomes) {
  unique(as.character(unlist(lapply(outcomes, function(outcome) all.vars(outcome$response)))))
}

# `read_records()`, with any `measurements` and whether each row is `measured`.
read_measured_records <- function(data, columns, states, process, variables) {
  records <- read_records(data, columns, states, process, variables)
  if (length(process$outcomes) > 0) {
    records$measurements <- read_measurements(data, process, records)
    records$measured <- rowSums(!is.na(records$measurements$values)) > 0
  }
  records
}

# The measurements on each row of the data: matrices of the `values`, binomial `trials` and `sides`
# of censoring, with a column for each outcome; and the `columns` that they were made from.
read_measurements <- function(data, process, records) {
  is_alive <- c(seq_along(process$states) %in% process$measurable, lengths(process$censoring) > 0)
  alive <- !is_alive[records$recorded] %in% FALSE
  names <- outcome_columns(process$outcomes)
  binary <- Filter(function(outcome) outcome$family == "binomial", process$outcomes)
  given <- sapply(names, simplify = FALSE, function(name) plain_column(data[[name]], name))
  is_class <- vapply(given, is.factor, NA) & names %in% outcome_columns(binary)
  limits <- lapply(given[!is_class], read_limits)
  columns <- given
  columns[!is_class] <- Map(limits, names(limits), f = function(limit, name) {
    as_numbers(
      if (is.logical(limit$numbers)) as.numeric(limit$numbers) else limit$numbers,
      name,
      records
    )
  })
  inform_of_unused_values(columns, !alive)
  columns <- lapply(columns, replace, !alive, NA)
  for (name in names(Filter(is.numeric, columns))) {
    warn_of_codes(columns[[name]], name)
  }
  both <- lapply(process$outcomes, evaluate_response, columns, limits, records)
  limited <- names(Filter(function(limit) !is.null(limit$side), limits))
  columns[limited] <- lapply(given[limited], replace, !alive, NA)
  each <- function(field) do.call(cbind, lapply(both, `[[`, field))
  list(values = each("values"), trials = each("trials"), sides = each("sides"), columns = columns)
}

inform_of_unused_values <- function(columns, dead) {
  counts <- vapply(columns, function(values) sum(dead & !is.na(values)), 1L)
  if (any(counts > 0)) {
    inform(
      "outcome",
      "Nothing is measured after death, so the values on those rows are not used: %s.",
      toString(paste(counts, "of", ticked(names(columns)))[counts > 0])
    )
  }
}

response_values <- function(outcome, columns) {
  recipe <- outcome$recipe %||% outcome$response
  home <- outcome$home %||% asNamespace("stats")
  where <- paste("The outcome", ticked(outcome$name))
  values <- with_context(
    suppressWarnings(eval(recipe, columns, home)),
    "formula",
    paste(where, "cannot be evaluated")
  )
  if (
    is.call(recipe) &&
      NROW(values) == nrow(columns) &&
      depends_on_other_rows(recipe, values, columns, home)
  ) {
    abort("formula", "%s depends on other rows. Make it a column of the data.", where)
  }
  if (is.factor(values) || is.character(values)) successes(values, outcome, where) else values
}

evaluate_response <- function(outcome, columns, limits, records) {
  response <- as.matrix(response_values(outcome, as_frame(columns)))
  is_binomial <- outcome$family == "binomial"
  if (nrow(response) != length(records$row) || ncol(response) > 1 + is_binomial) {
    abort(
      "formula",
      "The outcome `%s` must be one column, or for binomial() cbind(successes, failures).",
      outcome$name
    )
  }
  censored <- censored_response(response[, 1], outcome, columns, limits, records, response_values)
  response[, 1] <- censored$values
  if (is_binomial && ncol(response) == 1) {
    response <- cbind(response, 1 - response)
  }
  given <- !Reduce(`|`, lapply(columns[all.vars(outcome$response)], is.na))
  possible <- is.finite(response) & family_of(outcome)$allows(response)
  wrong <- which(given & rowSums(possible) < ncol(response))
  refuse_records(
    paste0(outcome$family, "() cannot give some values of ", ticked(deparse1(outcome$response))),
    records,
    wrong,
    function(at) signif(response[at, 1], 7),
    paste0("They must be ", family_of(outcome)$needs, ". Correct them, or set them to NA.")
  )
  trials <- if (is_binomial) rowSums(response) else rep(1, nrow(response))
  values <- replace(as.numeric(response[, 1]), !given | trials %in% 0, NA)
  if (outcome$family != "scat") {
    warn_of_outliers(values, outcome$name)
  }
  list(values = values, trials = trials, sides = as.numeric(censored$sides))
}

# Codes a binary response as 0 and 1. As for glm(), the first level of a factor is failure.
successes <- function(values, outcome, where) {
  levels <- outcome$levels %||% levels(values)
  if (outcome$family != "binomial" || length(levels) != 2 || !all(values %in% c(levels, NA))) {
    abort(
      "formula",
      "%s must be numbers, or for binomial() a factor with the fit's two levels.",
      where
    )
  }
  match(values, levels) - 1
}

has_outcomes <- function(model) length(model$process$outcomes) > 0

# The `values`, `trials` and `sides` of one outcome on each row of a history. Older fits lack sides.
measurements_of <- function(history, number) {
  list(
    values = replace(history$measurements$values[history$row, number], !history$measured, NA),
    trials = history$measurements$trials[history$row, number],
    sides = history$measurements$sides[history$row, number] %||% numeric(length(history$row))
  )
}

# The values on the scale of the link, away from where that is infinite.
linked_values <- function(outcome, measured) {
  inside <- family_of(outcome)$inside %||% function(y, n) y
  values <- inside(measured$values, measured$trials)
  if (outcome$link != "identity") {
    values <- pmax(values, min(values[values > 0], 1, na.rm = TRUE))
  }
  stats::make.link(outcome$link)$linkfun(values)
}

# Adds to each outcome of the `process` its `spread`, pooled over all states: the `centres` of the
# mean's predictor and of the log scales, and the `unit` that makes that predictor a pure number.
with_spread <- function(process, shards) {
  process$outcomes <- lapply(seq_along(process$outcomes), function(number) {
    outcome <- process$outcomes[[number]]
    sums <- sum_shards(shards, outcome_sums, outcome, number)
    means <- sums[-1] / sums[1]
    about <- sum_shards(shards, outcome_sums, outcome, number, means)[-1] / sums[1]
    if (!isTRUE(about[1] > (negligible[["sums"]] * means[1])^2)) {
      abort(
        "data",
        "The outcome `%s` does not vary, so it says nothing of the states. Leave it out.",
        outcome$name
      )
    }
    has_unit <- outcome$link %in% c("identity", "inverse", "sqrt")
    outcome$spread <- list(
      centres = c(means[1], about[-1]),
      unit = if (has_unit) sqrt(about[1]) else 1
    )
    outcome
  })
  process
}

# A shard's sums for the two passes of `with_spread()`, each starting with its total weight. The
# first pass sums the values on the link's scale and their own. Given the `means` of those, the
# second sums the squared deviations on the link's scale, and the log scales.
outcome_sums <- function(shard, outcome, number, means = NULL) {
  measured <- measurements_of(shard$history, number)
  rows <- which(!is.na(measured$values))
  weights <- shard$history$weight[rows]
  linked <- linked_values(outcome, measured)[rows]
  if (is.null(means)) {
    return(c(sum(weights), sum(weights * linked), sum(weights * measured$values[rows])))
  }
  scales <- sum(weights) * log_scales(outcome, measured$values[rows], means[2])
  c(
    sum(weights),
    sum(weights * (linked - means[1])^2),
    replace(scales, length(rows) == 0, 0)[seq_along(scales)]
  )
}

log_scales <- function(outcome, values, means) {
  if (length(scale_labels(outcome)) > 0) log(family_of(outcome)$moments(values, means))
}

scale_limits <- function(outcome) {
  limits <- if (length(scale_labels(outcome)) > 0) family_of(outcome)$limits
  if (is.null(limits)) c(-Inf, Inf) else outcome$spread$centres[2] + limits
}

# Rust's `Outcome`s. Predictors run by outcome, then by state, then by parameter.
engine_outcomes <- function(process, history) {
  measurable <- seq_along(process$states) %in% process$measurable
  sizes <- vapply(process$outcomes, function(outcome) 1L + length(scale_labels(outcome)), 1L)
  firsts <- cumsum(c(0L, sizes * sum(measurable)))
  lapply(seq_along(sizes), function(number) {
    outcome <- process$outcomes[[number]]
    c(
      outcome[c("family", "link", "fixed", "least_df")],
      measurements_of(history, number),
      list(
        ends = firsts[number] + cumsum(c(0L, sizes[number] * measurable)),
        scale_limits = scale_limits(outcome)
      )
    )
  })
}
