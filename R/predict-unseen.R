# Warns of a prediction for clocks and covariates that the data never had, alone or together.

# Warns if the profiles of a `population` or its reference leave the data within a `span`: two
# times, or two horizons if the request `is_horizon`.
warn_if_unseen <- function(model, request, population, span, average = FALSE) {
  if (!depends_on_time(model) || length(needed_covariates(model)) == 0) {
    return(invisible())
  }
  clocks <- shown_clocks(model)
  for (side in Filter(length, list(population, population$reference))) {
    ends <- lapply(span, function(end) end + request$is_horizon * side$start)
    # A time beyond the data has a warning of its own. Otherwise `valued_spans` is long enough for
    # every clock to leave its range.
    last <- if (has_other_ranges(model)) {
      side$start + valued_spans * time_span(model)
    } else {
      last_time(model)
    }
    ends <- lapply(ends, function(end) pmin(pmax(end, side$start), pmax(last, side$start)))
    frame <- with_set(along_paths(side$profiles, ends[[1]], ends[[2]]), request$set)
    # One odd profile does little to an average.
    first_of <- function(is_odd) {
      share <- mean(rowSums(matrix(is_odd, length(side$start))) > 0)
      if (share > average * likely_start) match(TRUE, is_odd)
    }
    problem <- broken_collinearity(model, clocks, frame, first_of)
    problem <- problem %||%
      (if (is.null(request$ends)) outside_clock(model, clocks, frame, first_of)) %||%
      unseen_pair(model, clocks, frame, first_of)
    if (!is.null(problem)) {
      return(warn("extrapolation", "%s", problem))
    }
  }
}

# The clocks that the estimated intensities use, apart from the duration. Each has its `code`, its
# `range` in the data and its `class`, and is named as the user knows it.
shown_clocks <- function(model) {
  time <- model$columns$time
  used <- unlist(lapply(intensity_blocks(model), function(block) {
    restore_names(unlist(lapply(estimated_recipes(block), all.vars)), block$aliases)
  }))
  declared <- declared_clocks(model)[intersect(names(model$speeds), used)]
  # Any other clock that is made of these adds nothing.
  written <- Filter(
    function(code) !any(c(names(declared), model$duration$name) %in% all.vars(code)),
    other_clocks(model)
  )
  codes <- c(declared, written)
  ranges <- clock_ranges(model, codes)
  if (uses_time_itself(model)) {
    codes[[time]] <- as.name(time)
    ranges[[time]] <- model$totals$times
  }
  classes <- c(model$covariate_clocks, setNames(list(model$clock), time))[names(codes)]
  Map(list, code = codes, range = ranges, class = classes)
}

# The `clocks` and the numeric covariates that are no part of them, on the rows of a `frame`.
clocks_and_covariates <- function(model, clocks, frame) {
  parts <- unlist(lapply(clocks, function(clock) all.vars(clock$code)))
  used <- unlist(lapply(intensity_blocks(model), `[[`, "variables"))
  names <- without(intersect(needed_covariates(model), used), c(parts, names(model$speeds)))
  readings <- lapply(clocks, function(clock) clock_readings(clock$code, frame))
  c(readings, Filter(is.numeric, .subset(frame, names)))
}

described_value <- function(name, value, model, clocks) {
  class <- clocks[[name]]$class %||% model$covariate_clocks[[name]]
  paste(ticked(name), "=", show_times(if (is_dated(class)) value else signif(value, 5), class))
}

# The text of a warning if a clock leaves its range in the data, or NULL. `first_of(is_odd)` gives
# the first odd row, or NULL if those do not matter.
outside_clock <- function(model, clocks, frame, first_of) {
  for (name in without(names(clocks), model$columns$time)) {
    clock <- clocks[[name]]
    if (!all(all.vars(clock$code) %in% without(names(frame), attr(model, "unneeded")))) {
      next
    }
    readings <- clock_readings(clock$code, frame)
    beyond <- pmax(clock$range[1] - readings, readings - clock$range[2])
    if (!is.null(first_of(beyond > outside_margin * diff(clock$range)))) {
      return(paste0(
        "The prediction takes ",
        ticked(name),
        " outside its range in the data (",
        paste(
          show_times(
            if (is_dated(clock$class)) clock$range else signif(clock$range, 5),
            clock$class
          ),
          collapse = " to "
        ),
        "), so it is an extrapolation. To hold intensities at their last values, predict() has ",
        "`extrapolate`."
      ))
    }
  }
}

# A quadrant of two variables is unseen if it is empty, though it would have held this `share` of
# the follow-up, and this number of `subjects`, had the two been independent. A prediction must lie
# inside it by this `margin` of their ranges.
empty_quadrant_rule <- c(share = 0.01, subjects = 10, margin = 0.04)

unseen_pair <- function(model, clocks, frame, first_of) {
  asked <- clocks_and_covariates(model, clocks, frame)
  if (!has_rows(model) || length(asked) < 2) {
    return(NULL)
  }
  seen <- clocks_and_covariates(model, clocks, seen_paths(model))
  least <- max(
    empty_quadrant_rule[["share"]],
    empty_quadrant_rule[["subjects"]] / model$totals$subjects
  )
  for (pair in utils::combn(names(asked), 2, simplify = FALSE)) {
    row <- if (pair[1] %in% names(clocks)) {
      first_of(in_empty_quadrant(asked[pair], seen[pair], least))
    }
    if (!is.null(row)) {
      values <- Map(described_value, pair, lapply(asked[pair], `[`, row), list(model), list(clocks))
      return(paste(
        "The prediction needs",
        values[[1]],
        "with",
        paste0(
          values[[2]],
          ". Each is within the data, but nobody was seen near the two together,"
        ),
        "so it is an extrapolation that rests on the form of the model."
      ))
    }
  }
}

# Whether each `asked` point lies in a quadrant that has none of the points `seen`, though
# independence would put at `least` this share of them there. `asked` and `seen` are lists of two
# variables.
in_empty_quadrant <- function(asked, seen, least) {
  is_inside <- Reduce(
    `&`,
    Map(asked, seen, f = function(values, all) values >= min(all) & values <= max(all))
  )
  margins <- empty_quadrant_rule[["margin"]] * vapply(seen, function(values) diff(range(values)), 1)
  is_empty <- logical(length(is_inside))
  for (signs in list(c(1, 1), c(1, -1), c(-1, 1), c(-1, -1))) {
    x <- signs[1] * seen[[1]]
    y <- signs[2] * seen[[2]]
    asked_x <- signs[1] * asked[[1]] - margins[1]
    asked_y <- signs[2] * asked[[2]] - margins[2]
    # Skip this direction if one point that was seen lies beyond all those asked for, as is usual.
    if (any(x >= max(asked_x) & y >= max(asked_y))) {
      next
    }
    sorted <- order(x, decreasing = TRUE)
    # The points to the right of each edge lie no higher than its top.
    edges <- c(x[sorted][-1], -Inf)
    tops <- cummax(y[sorted])
    shares <- seq_along(x) / length(x) * (1 - findInterval(tops, sort(y)) / length(y))
    large <- rev(which(shares >= least & edges < x[sorted]))
    # Of the quadrants that reach left of a point, the last has the lowest top.
    last <- findInterval(asked_x, edges[large], left.open = TRUE)
    is_empty <- is_empty | asked_y > c(Inf, tops[large])[last + 1]
  }
  is_empty & is_inside
}

# The text of a warning if a profile breaks an exact collinearity in the data, or NULL. One variable
# may follow from others, as cohort does from age and period. The data then say nothing of a profile
# for which it does not.
broken_collinearity <- function(model, clocks, frame, first_of) {
  asked <- clocks_and_covariates(model, clocks, frame)
  if (!has_rows(model) || length(asked) < 2 || length(clocks) == 0) {
    return(NULL)
  }
  seen <- do.call(cbind, clocks_and_covariates(model, clocks, seen_paths(model, identity_rows)))
  spreads <- apply(seen, 2, stats::sd)
  standard <- function(values) {
    t((t(values) - colMeans(seen)) / spreads)[, spreads > 0, drop = FALSE]
  }
  spectrum <- eigen(crossprod(standard(seen)) / nrow(seen), symmetric = TRUE)
  for (j in which(spectrum$values < negligible[["sums"]])) {
    weights <- spectrum$vectors[, j]
    names <- names(asked)[spreads > 0][abs(weights) > negligible[["variance"]]]
    misses <- abs(c(standard(do.call(cbind, asked)) %*% weights))
    row <- if (any(names %in% names(clocks))) first_of(misses > empty_quadrant_rule[["margin"]])
    if (!is.null(row)) {
      values <- Map(
        described_value,
        names,
        lapply(asked[names], `[`, row),
        list(model),
        list(clocks)
      )
      return(paste0(
        "In the data, each of ",
        listing(ticked(names)),
        " follows from the rest, and they cannot be ",
        toString(values),
        ". So the prediction depends on which linear effect was left out. Give values that agree."
      ))
    }
  }
}
