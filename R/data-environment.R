# Copies what a formula needs from its environment, so that a saved fit is small and complete.

smooth_makers <- c("s", "te", "ti", "t2")

# An environment with the `constants`, and the functions that `code` calls.
capture <- function(code, constants, home, seen = character()) {
  kept <- new.env(parent = baseenv(), size = 1L)
  for (name in c(constants, called_names(code))) {
    value <- get0(name, home, mode = if (name %in% constants) "any" else "function")
    if (is.null(value) || identical(value, get0(name, baseenv()))) {
      next
    }
    if (is_user_function(value) && !name %in% seen) {
      value <- utils::removeSource(value)
      inner <- as.call(c(as.name("list"), formals(value), body(value)))
      free <- setdiff(all.vars(inner), names(formals(value)))
      environment(value) <- capture(inner, free, environment(value), c(seen, name))
    }
    kept[[name]] <- value
  }
  kept
}

# The `formula`, with a copy of the current values of its variables. Which of them are columns is
# not yet known, and a name with no value yet is still looked up where the formula was written.
with_present_values <- function(formula) {
  home <- environment(formula) %||% globalenv()
  # An argument that is missing has no value.
  has_value <- function(name) !is.null(tryCatch(get0(name, home), error = function(e) NULL))
  code <- formula[[length(formula)]]
  kept <- capture(code, Filter(has_value, all.vars(code)), home)
  `environment<-`(formula, `parent.env<-`(kept, home))
}

called_names <- function(code) {
  names <- all.names(code, unique = TRUE)
  uses <- function(occurrences) tabulate(match(occurrences, names), length(names))
  names[uses(all.names(code)) > uses(all.vars(code, unique = FALSE)) & !names %in% smooth_makers]
}

is_user_function <- function(value) {
  is.function(value) &&
    !is.primitive(value) &&
    !isNamespace(environment(value)) &&
    !inherits(value, "splinemsm_calendar") &&
    !is_life_table(value)
}

depends_on_other_rows <- function(recipe, values, data, home) {
  rows <- unique(ceiling(nrow(data) * c(0.7, 0.1, 0.4, 0.2)))
  again <- tryCatch(
    suppressWarnings(eval(recipe, take_rows(data, rows), home)),
    error = function(e) NULL
  )
  flat <- function(x) if (is.numeric(x)) as.numeric(x) else as.character(x)
  !is.null(again) && !isTRUE(all.equal(flat(again), flat(as.matrix(values)[rows, ])))
}

# Replaces summaries such as mean(t) by their values, so that a term means the same at new times.
freeze_summaries <- function(code, data, home) {
  if (!is.call(code) || !any(all.vars(code) %in% names(data))) {
    return(code)
  }
  value <- tryCatch(suppressWarnings(eval(code, data, home)), error = function(e) NULL)
  if (is.atomic(value) && length(value) > 0 && NROW(value) != nrow(data)) {
    return(value)
  }
  as.call(c(code[[1]], lapply(as.list(code)[-1], freeze_summaries, data, home)))
}
