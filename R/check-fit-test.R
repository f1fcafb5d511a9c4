#' Test observed against expected moves
#'
#' Counts the moves of each transition in groups of time, of interval length and of `by`, and
#' compares them with the numbers that the fitted intensities lead one to expect.
#'
#' Moves between visits are not seen, so *observed* is their expected number given each subject's
#' whole history, and *expected* is the integral of the intensity over the time probably spent in
#' the state. If the model is right the two differ only by chance, whatever the scheme of
#' observation. The statistic is Pearson's. Its p-value is from the weighted sum of chi-squared
#' variables that it follows once the unseen moves, the estimated coefficients, the smooths and any
#' weights or clusters are allowed for.
#'
#' An interval that ends in a timed move is short because of it, and grouping by its length would
#' fault the right model. With such moves, intervals are divided by the time since their first row
#' instead. Too many deaths long after a row usually mean that deaths were recorded for longer than
#' survival was: give survivors a last row, with the censoring code, at the time they were last
#' known alive. Too many moves in short intervals suggest informative visits, made because the
#' subject had moved.
#'
#' The test is of the moves: for the distribution of an `outcome`, see [plot.splinemsm()].
#'
#' @param object A fit from [splinemsm()] or [fmsm()].
#' @param by A column of the fit's data, as a bare name, a string or a one-sided formula; a vector
#'   with a value for each of its rows; or `NULL`. It need not be in the model. Numbers with more
#'   than six values are cut into thirds.
#' @param x The result.
#' @param ... Graphical arguments for `plot()`. Must be empty for `print()`.
#' @return A list of class `"splinemsm_fit_test"`:
#' \describe{
#'   \item{`table`}{A data frame with a row for each `transition`, `grouping` and `group`: the moves
#'     `observed` and `expected`, and `z`, their difference over its standard error.}
#'   \item{`statistic`, `p.value`}{For the whole table.}
#'   \item{`tests`}{A data frame of the same for each `grouping` alone.}
#' }
#' The plot shows each ratio of observed to expected, over the range that chance would give 19 times
#' in 20.
#' @seealso [markov_test()], [prevalence()]
#' @examples
#' constant <- splinemsm(years ~ 1, IDM_cav, PTNUM, state, death = TRUE,
#'                       transitions = c("1->2", "1->3", "2->3"))
#' test <- fit_test(constant, by = dage)
#' test
#' plot(test)
#' @export
fit_test <- function(object, by = NULL) {
  object <- check_fit(object)
  groups <- read_groups(object, substitute(by), by, parent.frame())
  warn_again(object)
  inform_if_held(object)
  local_progress("Testing")
  model <- object$model
  grouped <- grouped_history(model, groups)
  sizes <- vapply(grouped$factors, nlevels, 1L)
  indicators <- lapply(grouped$factors, function(own) diag(nlevels(own))[own, , drop = FALSE])
  if (has_duration(model)) {
    # Every cut adds cohorts, and a score needs less accuracy than the fit did.
    model$grid$level <- min(model$grid$level, probe_level(model, coef(object)) + 1L)
  }
  input <- engine_model(new_problem(model, object$control, history = grouped$history)) |>
    with_probes(do.call(cbind, indicators))
  found <- probe_scores(object, input)
  expected <- expected_moves(object, input, seq_len(sizes[1]), sum(sizes))
  names <- model$process$transitions$name
  errors <- sqrt(diag(found$variance))
  table <- data.frame(
    transition = factor(rep(names, each = sum(sizes)), names),
    grouping = factor(rep(names(sizes), sizes), names(sizes)),
    group = unlist(lapply(grouped$factors, levels), use.names = FALSE),
    observed = pmax(expected + found$score, 0),
    expected = expected,
    z = ifelse(errors > 1e-6 * object$control$unit, found$efficient / errors, NA)
  )
  # A cell in which less than one move is expected must not decide the test.
  scales <- 1 / sqrt(pmax(expected, object$control$unit))
  test <- function(cells) {
    pearson_test(found$efficient[cells], found$variance[cells, cells], scales[cells])
  }
  tests <- vapply(split(seq_along(scales), table$grouping), test, c(0, 0))
  whole <- test(seq_along(scales))
  structure(
    list(
      table = table,
      statistic = whole[1],
      p.value = whole[2],
      tests = as_frame(list(
        grouping = names(sizes),
        statistic = unname(tests[1, ]),
        p.value = unname(tests[2, ])
      )),
      errors = errors
    ),
    class = "splinemsm_fit_test"
  )
}

# The statistic and its p-value, which is NA if the model leaves the cells no freedom.
pearson_test <- function(score, variance, scales) {
  statistic <- sum((score * scales)^2)
  weights <- eigen(variance * outer(scales, scales), symmetric = TRUE, only.values = TRUE)$values
  c(
    statistic,
    if (weights[1] > 1e-6) {
      weighted_chisq_tail(statistic, weights[weights > 1e-6 * weights[1]])
    } else {
      NA
    }
  )
}

# The `history` with a row wherever a subject changes group, and the `factors` that give the groups
# of the interval from each row.
grouped_history <- function(model, groups) {
  history <- model$history
  left <- which(!is_last(history))
  lengths <- history$elapsed[left + 1]
  is_timed <- any(history$scheme %in% schemes[c("exact", "death")])
  periods <- period_cuts(model)
  lags <- if (is_timed) lag_cuts(lengths, history$weight[left])
  times <- cbind(
    matrix(periods, length(left), length(periods), byrow = TRUE),
    outer(history$time[left], lags, `+`)
  )
  margin <- 1e-8 * time_span(model)
  inside <- times > history$time[left] + margin & times < history$time[left + 1] - margin
  wanted <- list(subject = history$subject[left][row(times)[inside]], time = times[inside])
  added <- add_unobserved(history, wanted, length(model$process$states))
  source <- cumsum(!seq_along(added$history$time) %in% added$rows)
  middles <- added$history$time + c(added$history$elapsed[-1], 0) / 2
  show <- if (model$clock$class %in% c("Date", "POSIXct")) {
    function(cuts) format(from_time(round(cuts), model$clock))
  }
  factors <- setNames(list(cut_at(middles, periods, show)), model$columns$time)
  if (is_timed) {
    factors[["time since last row"]] <- cut_at(middles - history$time[source], lags)
  } else {
    cuts <- distinct_cuts(
      stats::quantile(lengths, 1:2 / 3, type = 1, names = FALSE) + margin,
      lengths
    )
    factors[["interval length"]] <- cut_at(c(history$elapsed[-1], 0)[source], cuts)
  }
  factors[attr(groups, "name")] <- list(groups[source])
  list(history = added$history, factors = factors[c(TRUE, vapply(factors[-1], nlevels, 1L) > 1)])
}

cut_at <- function(values, cuts, show = NULL) {
  factor(findInterval(values, cuts, left.open = TRUE), 0:length(cuts), range_labels(cuts, show))
}

distinct_cuts <- function(cuts, values) unique(cuts[cuts > min(values) & cuts < max(values)])

# Times that divide the moves into three to six periods, as they are few or many.
period_cuts <- function(model) {
  moves <- observed_moves(model$history)
  count <- min(max(length(moves$end) %/% (20 * length(model$process$transitions$from)), 3), 6)
  cuts <- vapply(
    seq_len(count - 1) / count,
    function(share) weighted_quantile(moves$end, moves$weight, share),
    1
  )
  distinct_cuts(cuts, model$history$time)
}

# Times since the last row that divide the time at risk into thirds.
lag_cuts <- function(lengths, weights) {
  sorted <- order(lengths)
  lengths <- c(0, lengths[sorted])
  at_risk <- c(0, cumsum(diff(lengths) * rev(cumsum(rev(weights[sorted])))))
  stats::approx(at_risk, lengths, max(at_risk) * 1:2 / 3, ties = "ordered")$y
}

#' @rdname fit_test
#' @export
print.splinemsm_fit_test <- function(x, ...) {
  check_no_dots(...)
  cat("Observed against expected moves\n\n")
  print_test_table(rbind(x$tests, list("all", x$statistic, x$p.value)))
  cat("Largest differences:\n")
  print_test_table(take_rows(x$table, head(order(-abs(x$table$z)), 3)))
  print_sentence("A small p-value says that the intensities miss a pattern: plot() shows where.")
  is_lag <- x$tests$grouping %in% c("time since last row", "interval length")
  if (any(x$tests$p.value[is_lag] < 0.05, na.rm = TRUE)) {
    print_sentence(paste(
      "The moves depend on the time since the last row. That can mean that visits come sooner when",
      "subjects fall ill, which biases the fit; that states are misclassified; that subjects",
      "differ in ways that the model lacks; or that the time in a state matters."
    ))
  }
  invisible(x)
}

#' @rdname fit_test
#' @export
plot.splinemsm_fit_test <- function(x, ...) {
  draw_move_ratios(x$table, x$errors, list(...))
  invisible(x$table)
}
