# The short table and plain sentence that every check prints.

print_test_table <- function(table, ...) {
  shown <- lapply(names(table), function(name) {
    values <- table[[name]]
    text <- if (name == "p.value") {
      vapply(values, format.pval, "", digits = 2, eps = 1e-10)
    } else if (is.double(values) && !is.object(values)) {
      format(values, digits = 3)
    } else {
      format(values)
    }
    replace(text, is.na(values), "")
  })
  print(as_frame(setNames(shown, names(table)), nrow(table)), row.names = FALSE, ...)
  cat("\n")
}

print_sentence <- function(template, ...) {
  writeLines(strwrap(sprintf(paste(template, collapse = ""), ...)))
}
