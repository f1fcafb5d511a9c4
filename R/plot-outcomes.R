# Measurements, against what the model makes of them.

# For each outcome, the data under each state's share of the fitted distribution.
plot_outcomes <- function(object, settings) {
  model <- check_has_outcomes(object)
  object$model$history <- imputed_history(object, rows_of(model), is_likeliest = FALSE)
  chances <- decode_history(object, object$model$history)$probabilities
  titles <- state_titles(model$process$states[model$process$measurable])
  names <- vapply(model$process$outcomes, `[[`, "", "name")
  page <- local_facets(length(names), legend = titles)
  curves <- lapply(seq_along(names), function(number) {
    histogram <- outcome_curves(object, chances, number)
    labels <- list(xlab = names[number], ylab = if (histogram$is_count) "Share" else "Density")
    heights <- unlist(lapply(histogram$series, `[[`, "estimate"))
    open_facet(
      histogram$breaks,
      c(0, histogram$density, pmin(heights, 2 * max(histogram$density))),
      labels,
      settings
    )
    graphics::rect(
      head(histogram$breaks, -1),
      0,
      histogram$breaks[-1],
      histogram$density,
      col = "grey88",
      border = "white"
    )
    style <- line_styles(length(titles), settings)
    x <- histogram$series[[1]]$x
    fitted <- matrix(heights, length(x))
    graphics::matlines(x, fitted, col = style$col, lty = style$lty, lwd = style$lwd)
    graphics::lines(x, rowSums(fitted), lty = 2)
    draw_key(page, number, style, histogram$series)
    states <- model$process$states[model$process$measurable]
    data.frame(value = x, state = factor(rep(states, each = length(x)), states), density = heights)
  })
  setNames(curves, names)
}

check_has_outcomes <- function(object) {
  if (!has_outcomes(object$model)) {
    abort("argument", "This model was fitted without an `outcome`.")
  }
  object$model
}

# A histogram's `breaks` and `density`, and a curve for each state: its distribution at the rows'
# covariates, weighted by the `chances` that they are in it.
outcome_curves <- function(object, chances, number) {
  model <- object$model
  family <- family_of(model$process$outcomes[[number]])
  measured <- measurements_of(model$history, number)
  rows <- which(!is.na(measured$values))
  values <- measured$values[rows]
  counts <- identical(family$allows, is_count)
  breaks <- histogram_breaks(values, counts)
  x <- seq(min(values), max(values), length.out = plot_detail$density)
  x <- if (counts) unique(round(x)) else x
  weights <- proportions(model$history$weight[rows])
  bins <- factor(findInterval(values, breaks, all.inside = TRUE), seq_along(breaks[-1]))
  some <- spread_rows(rows, plot_detail$rows)
  parameters <- outcome_parameters(model, take_rows(model$history$frame, some), coef(object))
  series <- Map(parameters[[number]], model$process$measurable, f = function(parameter, state) {
    shares <- proportions(model$history$weight[some]) * chances[some, state]
    at <- function(y) {
      sum(shares * family$density(y, parameter$mu, parameter$scales, measured$trials[some]))
    }
    list(x = x, estimate = vapply(x, at, 1))
  })
  density <- c(tapply(weights, bins, sum, default = 0)) / diff(breaks)
  list(breaks = breaks, density = density, series = series, is_count = counts)
}

histogram_breaks <- function(values, counts) {
  if (!counts) {
    return(pretty(values, min(ceiling(2 * length(values)^(1 / 3)), plot_detail$bins)))
  }
  width <- ceiling((diff(range(values)) + 1) / plot_detail$bins)
  seq(min(values), max(values) + width, width) - 0.5
}

# Each subject's measurements over time, coloured by the decoded state, with each state's mean.
plot_subjects <- function(object, select, settings) {
  model <- check_has_outcomes(object)
  rows_of(model)
  subjects <- if (is.null(select)) 1 else match(plain_text(select), plain_text(model$history$id))
  if (length(subjects) == 0 || anyNA(subjects)) {
    abort(
      "argument",
      "`select` must give ids of subjects, such as %s.",
      listing(plain_text(model$history$id), 3)
    )
  }
  units <- latent_clusters(model$history)
  history <- take_history(model$history, (units %in% units[subjects])[model$history$subject])
  history <- imputed_history(object, history)
  history$path <- decode_history(object, history)$path
  facets <- expand.grid(number = seq_along(model$process$outcomes), subject = unique(subjects))
  titles <- paste(model$columns$id, plain_text(history$id[facets$subject]))
  states <- model$process$states[model$process$measurable]
  page <- local_facets(nrow(facets), titles, state_titles(states))
  parameters <- outcome_parameters(model, history$frame, coef(object))
  drawn <- lapply(seq_len(nrow(facets)), function(i) {
    trajectory <- subject_rows(model, history, facets$subject[i], facets$number[i], parameters)
    labels <- list(xlab = model$columns$time, ylab = trajectory$rows$outcome[1], main = titles[i])
    style <- line_styles(length(states), settings)
    draw_subject(trajectory, labels, style, settings)
    draw_key(page, i, style, list(list(x = trajectory$x, estimate = trajectory$rows$value)))
    trajectory$rows
  })
  do.call(rbind, drawn)
}

subject_rows <- function(model, history, subject, number, parameters) {
  rows <- which(history$subject == subject & !is_before(history))
  measured <- measurements_of(history, number)
  time <- from_time(history$time[rows], model$clock)
  list(
    rows = data.frame(
      id = history$id[subject],
      time = time,
      outcome = model$process$outcomes[[number]]$name,
      value = measured$values[rows],
      state = factor(model$process$states[history$path[rows]], model$process$states)
    ),
    x = plotted_time(time),
    places = match(history$path[rows], model$process$measurable),
    means = vapply(
      parameters[[number]],
      function(parameter) (parameter$mu * measured$trials)[rows],
      0 * rows
    )
  )
}

draw_subject <- function(trajectory, labels, style, settings) {
  alive <- which(!is.na(trajectory$places) & !is.na(trajectory$means[, 1]))
  open_facet(trajectory$x, c(trajectory$rows$value, trajectory$means[alive, ]), labels, settings)
  graphics::matlines(
    trajectory$x[alive],
    trajectory$means[alive, , drop = FALSE],
    col = style$col,
    lty = 3,
    lwd = style$lwd
  )
  graphics::points(
    trajectory$x,
    trajectory$rows$value,
    col = style$col[trajectory$places],
    pch = settings$pch %||% 16
  )
  for (death in as.numeric(trajectory$x[is.na(trajectory$places)])) {
    graphics::abline(v = death, col = "grey30")
    label <- state_titles(as.character(trajectory$rows$state[is.na(trajectory$places)][1]))
    graphics::text(
      death,
      graphics::grconvertY(0.5, "npc"),
      label,
      adj = c(0.5, -0.4),
      srt = 90,
      cex = 0.8
    )
  }
}
