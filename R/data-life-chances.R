# Turns a life table's probabilities into rates. They may be of dying or of surviving, and within a
# year or within a whole band of ages.

# Converts the probabilities in a `table` to yearly rates, with a constant hazard in each band.
# Their `span` is "year", "band", or NULL if neither the user nor the sheet says.
from_probabilities <- function(table, span) {
  chances <- table$rates
  if (any(chances > 1, na.rm = TRUE)) {
    template <- "The life table has a probability above 1 %s. For percentages, give `per = 100`."
    abort("data", template, cell_name(table, chances > 1))
  }
  by_age <- stats::na.omit(rowMeans(chances, na.rm = TRUE))
  # Most people survive a table's first age, and fewer its last.
  is_survival <- isTRUE(by_age[1] > 0.5 && by_age[1] >= by_age[length(by_age)])
  if (is_survival) {
    chances <- 1 - chances
  }
  last <- length(table$ages)
  widths <- c(diff(table$ages), c(1, diff(table$ages))[last])
  table$rates <- -log1p(-chances)
  is_abridged <- any(widths != 1)
  if (is_abridged && is.null(span)) {
    check_only_yearly(table, widths)
  }
  is_by_band <- identical(span, "band")
  table$rates <- table$rates / if (is_by_band) widths else 1
  closes <- which(chances == 1 & slice.index(chances, 1) == last & last > 1)
  table$rates[closes] <- table$rates[closes - 1]
  table$notes <- c(
    table$notes,
    if (is_survival) "Took the probabilities for those of surviving.",
    if (is_abridged && is_by_band) "Took each probability for that of its whole band of ages.",
    if (is_abridged && !is_by_band) "Took the probabilities for yearly ones: see `span`."
  )
  table
}

# The relative error allowed in probabilities that are computed from the rounded survivors `lx`.
survivor_margin <- 0.05

# The span of a sheet's probabilities, or NULL if nothing shows it. It is "band" if the headings say
# so, as `nqx` and `5qx` do, or if the survivors fall by those chances.
inferred_span <- function(sheet, places) {
  headings <- tolower(sheet$headings[, places, drop = FALSE])
  pattern <- "(^|[^a-z]|male|men)(n|[2-9]|10)[^a-z]?[qp][^a-z]?x|x[ .+]+(n|5)[ .)]*$"
  if (all(colSums(array(grepl(pattern, headings), dim(headings))) > 0)) {
    return("band")
  }
  chances <- sheet_numbers(sheet, places[1])
  for (place in headed(sheet, "lx")) {
    alive <- suppressWarnings(as.numeric(gsub("[, ]", "", sheet$columns[[place]])))
    errors <- abs((1 - c(alive[-1], NA) / alive) / chances - 1)
    if (isTRUE(stats::median(errors, na.rm = TRUE) < survivor_margin)) return("band")
  }
}

# A Gompertz curve that lies below the yearly death rates of every population, from an adult `age`:
# its `rate` at 80, and its `slope` on the log scale.
least_mortality <- c(age = 30, rate = 0.015, slope = 0.11)

# Refuses an abridged table with no `span`, unless its probabilities are too low to be for whole
# bands, and so must be yearly. `table` has their cumulative hazards. The last band is open, so the
# one before it is judged.
check_only_yearly <- function(table, widths) {
  band <- length(widths) - 1
  age <- table$ages[band]
  least <- least_mortality[["rate"]] * exp(least_mortality[["slope"]] * (age - 80))
  highest <- max(table$rates[band, , ], 0, na.rm = TRUE)
  if (age >= least_mortality[["age"]] && highest / widths[band] > least) {
    abort(
      "data",
      c(
        "The life table's ages are in bands, so each probability could be for one year or for its ",
        "whole band. Give `span = \"year\"` or `span = \"band\"`."
      )
    )
  }
}
