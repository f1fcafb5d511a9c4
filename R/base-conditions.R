# Classed errors, warnings and messages, and the wording that they share.

# Builds a condition with the class splinemsm_<type>_<kind>. `template` is a format for sprintf(),
# in one or more pieces. A NULL value leaves a blank.
condition <- function(type, kind, template, ..., fields = list()) {
  values <- lapply(list(...), paste, collapse = "")
  text <- do.call(sprintf, c(paste(template, collapse = ""), values))
  base <- paste0("splinemsm_", type)
  structure(
    c(list(message = text, call = NULL), fields),
    class = c(paste0(base, "_", kind), base, type, "condition")
  )
}

abort <- function(kind, template, ...) stop(condition("error", kind, template, ...))

warn <- function(kind, template, ...) warning(condition("warning", kind, template, ...))

inform <- function(kind, template, ...) message(condition("message", kind, c(template, "\n"), ...))

# The most rows that an error lists. More would push the remedy off the screen.
shown_rows <- 5

# An error about some rows. `describe` words the first few, given their positions in `rows`.
abort_rows <- function(problem, rows, describe, remedy, kind = "data") {
  shown <- seq_len(min(length(rows), shown_rows))
  others <- length(rows) - length(shown)
  lines <- c(describe(shown), if (others > 0) paste("and", others, "more"))
  abort(
    kind,
    "%s:\n%s%s",
    problem,
    paste0("* ", lines, "\n", collapse = ""),
    remedy,
    fields = list(rows = rows)
  )
}

# Gives the errors and warnings of other packages a class and a context.
with_context <- function(code, kind, context, remedy = function(message) "") {
  withCallingHandlers(
    code,
    error = function(e) {
      if (!inherits(e, "splinemsm_error")) {
        abort(kind, "%s: %s%s", context, trimws(conditionMessage(e)), remedy(conditionMessage(e)))
      }
    },
    warning = function(w) {
      if (!inherits(w, "splinemsm_warning")) {
        warn(kind, "%s: %s", context, conditionMessage(w))
        invokeRestart("muffleWarning")
      }
    }
  )
}

unless_failed <- function(code) tryCatch(code, splinemsm_error_fit = function(e) NULL)

listing <- function(items, most = 8) {
  others <- length(items) - most
  paste0(toString(head(items, most)), if (others > 0) paste(" and", others, "more"))
}

quoted <- function(items) encodeString(as.character(items), quote = "\"")

ticked <- function(items) paste0("`", items, "`")

# Formats ids and codes as text with all their digits, however large.
plain_text <- function(values) {
  if (!is.numeric(values)) {
    return(as.character(values))
  }
  sprintf(c("%.15g", "%.0f")[1 + (abs(values) >= 1e15 & !is.na(values))], as.numeric(values) + 0)
}

counted <- function(count, noun) {
  paste0(
    format(count, big.mark = ",", scientific = FALSE, trim = TRUE),
    " ",
    noun,
    ifelse(count == 1, "", "s")
  )
}

# " (did you mean "dead"?)" for each value that is a slip for one of `known`.
suggestion <- function(values, known) {
  fold <- function(text) tolower(trimws(valid_text(text)))
  vapply(values, USE.NAMES = FALSE, FUN.VALUE = "", function(value) {
    distances <- utils::adist(fold(value), fold(known))
    if (length(known) == 0 || min(distances) > min((nchar(fold(value)) - 1) * 2 / 3, 2)) {
      return("")
    }
    paste0(" (did you mean ", quoted(known[which.min(distances)]), "?)")
  })
}

# Converts `text` to UTF-8, and writes any invalid byte in the form <e9>. enc2utf8() does the latter
# only in older versions of R.
valid_text <- function(text) {
  text <- enc2utf8(text)
  invalid <- which(!validUTF8(text))
  replace(text, invalid, iconv(text[invalid], "UTF-8", "UTF-8", sub = "byte"))
}
