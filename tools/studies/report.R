# The tables of the studies.

print_table <- function(title, table) {
  cat("\n", title, "\n\n", sep = "")
  writeLines(knitr::kable(table, digits = 3))
}

mean_over <- function(runs, value) Reduce(`+`, lapply(runs, value)) / length(runs)
