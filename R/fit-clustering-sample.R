# The sample of measurements to which a normal mixture is fitted, on scales where that suits them.

# The effort of EM, which is small as starts need only be rough: about how many `rows` it reads, and
# the least from each `shard`; the steps that it takes to `compare` splits, and those that `finish`
# the best.
em_rule <- list(rows = 2000, shard = 200, compare = 6, finish = 12)

# Keeps a shard's `outcomes` and its `sample` of pairs. Returns the `squares` X'X of each outcome's
# covariates in the sample, and the `time` that all pairs span, with their `count`.
prepare_clustering <- function(shard, model) {
  history <- shard$history
  states <- seq_along(model$process$states)
  shard$outcomes <- lapply(seq_along(model$process$outcomes), linked_outcome, model, shard)
  told <- which(history$measured | history$recorded %in% states)
  # A first row is paired with the time before entry, which is row 0.
  before <- ifelse(duplicated(history$subject[told]), previous(told), 0L)
  count <- em_rule$rows * length(history$row) / model$totals$rows
  # Unlike a systematic sample, these shares cannot fall in step with a schedule of visits.
  kept <- which(golden_shares(seq_along(told)) * length(told) < max(count, em_rule$shard))
  rows <- unique(c(told[kept], before[kept][before[kept] > 0]))
  padded <- function(values) c(values[rows], 0)
  is_measured <- padded(history$measured)
  records <- outer(padded(history$recorded), seq_along(history$sets), `==`) + 0
  shard$sample <- list(
    rows = rows,
    before = match(before[kept], c(rows, 0)),
    after = seq_along(kept),
    is_measured = is_measured,
    records = records,
    nodes = cbind(records[, states, drop = FALSE] * !is_measured, c(rows, 0) == 0),
    outcomes = outcome_rows(shard$outcomes, c(rows, NA))
  )
  list(
    squares = lapply(shard$outcomes, function(outcome) {
      crossprod(outcome$design[told[kept], , drop = FALSE])
    }),
    time = sum(history$time[told[before > 0]] - history$time[before]),
    count = sum(before > 0)
  )
}

# The `outcomes` on some `rows`. Nothing is seen on a row that is NA.
outcome_rows <- function(outcomes, rows) {
  lapply(outcomes, function(outcome) {
    fields <- c("is_seen", "values", "rounding")
    outcome[fields] <- lapply(outcome[fields], function(values) {
      replace(values[rows], is.na(rows), 0)
    })
    outcome$design <- outcome$design[rows, , drop = FALSE]
    outcome$design[is.na(rows), ] <- 0
    outcome
  })
}

# One outcome on each row: whether it `is_seen`; its standardised linked `values`, less any offset;
# and the `design` of its covariates. A value that is repeated has been rounded, and stands for any
# up to the next, so it has a variance of `rounding`. All are 0 where it is not seen.
#
# Counts and gamma variables are taken as logarithms whatever their link. Where it `is_log`, the
# mixture is for the cube root, which is much nearer to normal (Wilson and Hilferty's
# transformation).
linked_outcome <- function(number, model, shard) {
  outcome <- model$process$outcomes[[number]]
  is_skewed <- outcome$family %in% c("poisson", "nb", "Gamma")
  if (is_skewed && outcome$link != "log") {
    centre <- stats::make.link(outcome$link)$linkinv(outcome$spread$centres[1])
    outcome[c("link", "spread")] <- list("log", list(centres = log(centre), unit = 1))
  }
  linked <- linked_values(outcome, measurements_of(shard$history, number))
  linked <- (linked - outcome$spread$centres[1]) / outcome$spread$unit
  is_seen <- !is.na(linked)
  block <- Find(
    function(predictor) identical(predictor$outcome, number),
    model$layout$predictors
  )$block
  columns <- model$blocks[[block]]$columns
  matrix <- shard$matrices[[block]]
  is_offset <- columns$kind == "offset" & outcome$link == model$process$outcomes[[number]]$link
  offset <- rowSums(matrix[, is_offset, drop = FALSE]) / outcome$spread$unit
  is_covariate <- columns$kind != "offset" & columns$name != "(Intercept)"
  wanted <- intersect(which(is_covariate), dense_columns(model$blocks[[block]]))
  design <- matrix %*% model$coordinates$whiteners[[block]][, wanted, drop = FALSE]
  design[!is_seen, ] <- 0
  distinct <- sort(unique(linked))
  steps <- pmin(c(Inf, diff(distinct)), c(diff(distinct), Inf))[match(linked, distinct)]
  is_rounded <- is_seen & is.finite(steps) & linked %in% linked[duplicated(linked)]
  list(
    is_log = outcome$link == "log",
    is_seen = as.numeric(is_seen),
    values = ifelse(is_seen, linked - offset, 0),
    design = design,
    rounding = ifelse(is_rounded, steps^2 / 12, 0)
  )
}
