# Terms such as log(t), which are infinite at the start of an interval and may yet have an integral.

# The innermost calls on time that make any of `variables` undefined on some row. Time is the first
# column of `data`.
singular_calls <- function(variables, data, home) {
  is_undefined <- function(code) {
    is.call(code) &&
      names(data)[1] %in% all.vars(code) &&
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
  unique(unlist(lapply(Filter(is_undefined, variables), innermost)))
}

undefined_values <- function(code, data, home) {
  values <- suppressWarnings(eval(code, data, home))
  if (is.numeric(values) && length(values) == nrow(data)) !is.finite(values) else FALSE
}

undefined_rows <- function(calls, data, home) {
  which(Reduce(`|`, lapply(calls, undefined_values, data, home), FALSE))
}

# Bases are built on the rows of the history, so a singular row stands at the middle of its
# interval. One that is undefined just after its time too stays, to be refused.
clear_of_singularities <- function(data, calls, history, home) {
  lasting <- undefined_rows(calls, just_after(data, calls, home), home)
  rows <- without(undefined_rows(calls, data, home), c(lasting, which(is_last(history))))
  data[[1]][rows] <- data[[1]][rows] + history$elapsed[rows + 1] / 2
  data
}

# Moves singular rows on, as near to their times as Rust's graded panels come.
just_after <- function(data, calls, home) {
  rows <- undefined_rows(calls, data, home)
  data[[1]][rows] <- data[[1]][rows] + closest_gap(data[[1]][rows])
  data
}

closest_gap <- function(times) pmax(8 * .Machine$double.eps * abs(times), 1e-60)
