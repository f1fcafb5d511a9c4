# Terms such as log(t), which are infinite at the start of an interval and may yet have an integral.
#
# Time is the first column of `data`. A `block` need only have its `singular` calls, the name of any
# `duration`, and `terms` with an environment.

clock_names <- function(data, block) c(names(data)[1], block$duration)

# The innermost calls on a clock that make any variable of the `block` undefined on some row.
singular_calls <- function(block, data) {
  home <- environment(block$terms)
  is_undefined <- function(code) {
    is.call(code) &&
      any(clock_names(data, block) %in% all.vars(code)) &&
      !isFALSE(tryCatch(any(undefined_values(code, data, home)), error = function(e) NA))
  }
  innermost <- function(code) {
    inner <- Filter(is_undefined, as.list(code)[-1])
    if (length(inner) > 0) {
      return(unlist(lapply(inner, innermost)))
    }
    if (isTRUE(tryCatch(any(undefined_values(code, data, home)), error = function(e) NA))) {
      list(code)
    }
  }
  if (!is.null(block$duration)) {
    # A stay starts at zero, whether or not a row shows that.
    data <- as_frame(Map(c, data, replace(take_rows(data, nrow(data)), block$duration, 0)))
  }
  variables <- as.list(attr(block$terms, "predvars"))[-1]
  unique(unlist(lapply(Filter(is_undefined, variables), innermost)))
}

undefined_values <- function(code, data, home) {
  values <- suppressWarnings(eval(code, data, home))
  if (is.numeric(values) && length(values) == nrow(data)) !is.finite(values) else FALSE
}

undefined_rows <- function(block, data) {
  which(Reduce(
    `|`,
    lapply(block$singular, undefined_values, data, environment(block$terms)),
    FALSE
  ))
}

# Bases are built on the `rows` of an outline or a history, so a singular row stands at the middle
# of its interval. One that is undefined just after its time too stays, to be refused.
clear_of_singularities <- function(data, block, rows) {
  if (is.null(block$singular)) {
    return(data)
  }
  moved <- without(undefined_rows(block, data), undefined_rows(block, just_after(data, block)))
  for (clock in clock_names(data, block)) {
    data[[clock]][moved] <- data[[clock]][moved] + time_to_next(rows)[moved] / 2
  }
  data
}

# As `clear_of_singularities()`. Visits may all fall on weekdays or in one season. So if a block
# reads the calendar, each row but the latest first goes back to some place in the interval before
# it.
basis_rows <- function(data, block, rows) {
  if (isTRUE(block$is_seasonal)) {
    back <- replace(rows$elapsed * golden_shares(seq_len(nrow(data))), which.max(data[[1]]), 0)
    data[[1]] <- pmax(data[[1]] - back, min(data[[1]]))
    data[block$duration] <- lapply(data[block$duration], function(durations) {
      pmax(durations - back, 0)
    })
  }
  clear_of_singularities(data, block, rows)
}

# Moves singular rows on, as near to their times as Rust's graded segments come.
just_after <- function(data, block) {
  rows <- undefined_rows(block, data)
  for (clock in clock_names(data, block)[length(rows) > 0]) {
    data[[clock]][rows] <- data[[clock]][rows] + closest_gap(data[[clock]][rows])
  }
  data
}

# How near Rust's graded segments come to a singularity at zero, as its `CLOSEST`.
closest_share <- 1e-60

closest_gap <- function(times) pmax(float_steps[["apart"]] * abs(times), closest_share)
