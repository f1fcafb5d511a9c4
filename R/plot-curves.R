# A prediction as the curves that a plot shows.

# Returns the `rows`, with each one's `x`, `series` and facet `title`; the titles of the `axes`; the
# `ends` of the data on x; and whether there is just one x (`is_point`).
prediction_curves <- function(prediction, along, labels) {
  about <- attr(prediction, "about")
  rows <- plotted_rows(prediction)
  along <- choose_axis(along, rows, about)
  axis <- if (!is.null(along)) other_axis(along, rows, about)
  # The data end at another horizon for each start, so no end is marked.
  ends <- if (is.null(along) && !isTRUE(about$is_horizon)) about$times else axis$ends
  if (isTRUE(about$is_horizon)) {
    rows$time <- rows$horizon
    about$time <- "horizon"
  }
  axes <- list(xlab = axis$title %||% about$time, ylab = quantity_label(about))
  if (length(unique(rows$time)) == 1 && !identical(rows$horizon[1], 0)) {
    when <- if (is.finite(rows$time[1])) paste("at", about$time, format(rows$time[1]))
    axes$ylab <- paste(axes$ylab, when %||% "over a lifetime")
  }
  rows <- cbind(
    rows[c("from", "to", "estimate", "lower", "upper")],
    x = plotted_time(axis$values %||% rows$time),
    series = series_names(rows, about, axis$joined, labels)
  )
  if (is.null(labels) && nlevels(rows$series) > most_series[["named"]]) {
    rows <- pooled_curves(rows)
  }
  rows <- rows[order(rows$x), ]
  rows$title <- facet_titles(rows, about)
  is_point <- length(unique(rows$x)) == 1
  list(
    rows = rows[is_point | is.finite(rows$x), ],
    axes = axes,
    ends = if (inherits(rows$x, "POSIXct")) 86400 * ends else ends,
    is_point = is_point
  )
}

# The `values` and `title` of the axis with this `name`, and the `ends` of the data on it. A curve
# has `joined` the profiles that differ in those columns, unless each follows its own path.
other_axis <- function(name, rows, about) {
  has_paths <- name %in% running_columns(about) && length(unique(rows$horizon %||% rows$time)) > 1
  list(
    values = axis_values(name, rows, about),
    title = axis_title(name, rows, about),
    ends = if (name %in% c("start", about$time)) about$times else about$ranges[[name]],
    joined = if (!has_paths) along_columns(name, about)
  )
}

plotted_rows <- function(prediction) {
  about <- attr(prediction, "about")
  if ("draw" %in% without(names(prediction), about$covariates)) {
    abort("argument", "Draws have no plot. Predict without `draws = TRUE`.")
  }
  rows <- as.data.frame(prediction)
  living <- !rows$from %in% about$absorbing
  if (any(living)) rows[living, ] else rows
}

# The time, and each clock or duration that the profiles have.
running_columns <- function(about) c(about$time, names(about$zeros))

# The columns of a result that these axes stand for.
along_columns <- function(along, about) c(along, if (about$time %in% along) "start")

# Whether each profile has a single result for all that follows its start, such as a risk or a life
# expectancy. It is then drawn where the profile starts.
is_from_start <- function(rows, about) {
  !about$type %in% rate_types && length(unique(rows$horizon %||% rows$time)) == 1
}

axis_title <- function(name, rows, about) {
  paste0(name, if (name %in% running_columns(about) && is_from_start(rows, about)) " at the start")
}

# Each row's value on the axis that has this `name`. A clock is read at the time of the row, or at
# the profile's start if `is_from_start()`.
axis_values <- function(name, rows, about) {
  if (is_from_start(rows, about)) {
    rows$time <- rows$start
  }
  if (name == about$time) {
    return(rows$time)
  }
  if (!name %in% names(about$zeros)) {
    return(rows[[name]])
  }
  times <- as_time(rows$time, about$classes[[about$time]])
  readings <- about$zeros[[name]][rows$profile] + about$speeds[[name]] * times
  from_time(readings, about$classes[[name]] %||% read_clock(0))
}

pooled_prefix <- "Mean and middle 90% of "

# Too many profiles to name become one curve, whose band shows how they differ.
pooled_curves <- function(rows) {
  cell <- first_alike(rows[c("from", "to", "x")])
  values <- split(rows$estimate, cell)
  pooled <- rows[!duplicated(cell), ]
  pooled$estimate <- vapply(values, mean, 1)
  ends <- vapply(values, stats::quantile, numeric(2), c(0.05, 0.95), na.rm = TRUE)
  pooled[c("lower", "upper")] <- list(ends[1, ], ends[2, ])
  pooled$series <- factor(paste0(pooled_prefix, counted(nlevels(rows$series), "profile")))
  pooled
}

# These types of prediction are rates at one time, which have no upper bound.
rate_types <- c("intensity", "hazard")

facet_titles <- function(rows, about) {
  pairs <- unique(rows[order(rows$from, rows$to), c("from", "to")])
  verb <- c(probability = "In", stay = "In", visits = "In", ever = "Ever in", entries = "Into")
  verb[c("next", "hazard")] <- c("First move to", "Into")
  starts <- vapply(pairs$from, start_title, "")
  titles <- if (isTRUE(about$is_total)) {
    paste0(pairs$to, ", ", starts)
  } else if (about$type == "intensity") {
    paste0(pairs$from, "->", pairs$to)
  } else {
    paste0(verb[[about$type]], " ", state_titles(levels(pairs$to), "state")[pairs$to], ", ", starts)
  }
  factor(paste(rows$from, rows$to), paste(pairs$from, pairs$to), titles)
}

start_title <- function(from) {
  ifelse(
    from == "mixed",
    "from a mixed start",
    paste("from", state_titles(as.character(from), "state"))
  )
}

# The columns that tell the profiles apart.
differing <- function(rows, about) {
  Filter(
    function(name) length(unique(rows[[name]])) > 1,
    intersect(c(about$covariates, if (!isTRUE(about$is_average)) "start"), names(rows))
  )
}

# A covariate with more values than are drawn `apart` becomes the x axis. More series than can be
# `named` in a legend are pooled.
most_series <- c(apart = 6, named = 12)

# The column for the x axis, or NULL for time.
choose_axis <- function(along, rows, about) {
  numeric <- Filter(
    function(name) is.numeric(unclass(rows[[name]])) && !is.factor(rows[[name]]),
    differing(rows, about)
  )
  if (is.null(along)) {
    many <- Filter(
      function(name) length(unique(rows[[name]])) > most_series[["apart"]],
      intersect(numeric, c("start", names(about$ranges)))
    )
    return(if (length(unique(rows$horizon %||% rows$time)) == 1 && length(many) == 1) many)
  }
  # An average over several starts has no one time.
  numeric <- union(numeric, running_columns(about)[!anyNA(rows$time)])
  if (!is_string(along) || !along %in% numeric) {
    abort(
      "argument",
      "`along` must name a clock, or a numeric covariate that differs between the profiles: %s.",
      if (length(numeric) > 0) listing(numeric) else "there is none"
    )
  }
  along
}

# A factor with a level for each curve. A curve is one profile or, when plotting `along` a
# covariate, all the profiles that differ only in that covariate.
series_names <- function(rows, about, along, labels) {
  shown <- without(
    c(differing(rows, about), if (!is.null(along) && length(unique(rows$time)) > 1) "time"),
    along
  )
  key <- if (is.null(along)) rows$profile else first_alike(rows[shown])
  first <- rows[!duplicated(key), shown, drop = FALSE]
  labels <- labels %||%
    if (length(shown) > 0) {
      profile_titles(first, about)
    } else {
      paste("Profile", unique(key))
    }
  if (length(labels) != nrow(first)) {
    abort("argument", "`labels` must name each of the %s.", counted(nrow(first), "profile"))
  }
  factor(key, unique(key), make.unique(as.character(labels)))
}

# The values in each row of some `columns`, in words.
profile_titles <- function(columns, about) {
  names <- replace(names(columns), names(columns) == "time", about$time)
  parts <- Map(columns, names, f = function(values, name) {
    paste(name, if (is.numeric(values)) signif(values, 4) else as.character(values))
  })
  do.call(paste, c(unname(parts), sep = ", "))
}

plotted_time <- function(time) if (inherits(time, "difftime")) as.numeric(time) else time

quantity_label <- function(about) {
  labels <- c(
    probability = "Probability",
    intensity = "Intensity",
    hazard = "Hazard",
    stay = "Expected time",
    ever = "Chance of ever entering",
    `next` = "Chance of the first move",
    entries = "Expected entries",
    visits = "Expected visits"
  )
  label <- labels[[about$type]]
  if (isTRUE(about$is_ratio)) {
    return(if (about$type %in% rate_types) "Hazard ratio" else paste("Ratio of", tolower(label)))
  }
  if (isTRUE(about$is_difference)) paste("Difference in", tolower(label)) else label
}

# The value of a contrast that means no effect: 1 for a ratio and 0 for a difference. NULL if the
# prediction is no contrast.
null_value <- function(about) {
  if (isTRUE(about$is_ratio)) {
    1
  } else if (isTRUE(about$is_difference)) {
    0
  }
}

# Drops the rows for pairs of states whose value is zero, infinite or undefined throughout.
changing_rows <- function(rows) {
  changes <- stats::ave(
    is.finite(rows$estimate) & rows$estimate != 0,
    rows$from,
    rows$to,
    FUN = any
  )
  if (any(changes)) rows[changes, ] else rows
}
