# The sums over all subjects that a model needs, apart from its likelihood.

# rows, subjects  How many, and the `weight` of a typical row.
# exact           Whether any row is `living.exact`; `measured`, whether the rows have outcomes.
# first           How many first rows have each state or censoring code.
# times           The first and the last.
# origin          The earliest entry, and `at_origin`, the share of the subjects who enter then.
# pairs           By the records at both ends: intervals' `count`, `weight` and weighted `time`.
# stays           For each state, the `time` spent in it as last recorded, and the `exits` from it.
# follow_up       The intervals' total length, and with a duration the `longest` possible stay.
# visits          With a visit process: see `visit_sums()`.
# clusters        How many there are.
# unit            To which the times are rounded, or NULL; and `timed`, the moves with a time.
# changing        The covariates that change within a subject.
pool_totals <- function(parts) {
  each <- function(field) unlist(lapply(parts, `[[`, field))
  totals <- add_up(lapply(
    parts,
    `[`,
    c("rows", "subjects", "weight", "first", "pairs", "stays", "follow_up", "visits")
  ))
  totals$weight <- totals$weight / totals$rows
  origins <- each("origin")
  c(
    totals,
    list(
      times = range(each("times")),
      origin = min(origins),
      exact = any(each("exact")),
      measured = any(each("measured")),
      at_origin = sum(each("at_origin")[origins == min(origins)]) / totals$subjects,
      unit = if (length(each("unit")) == length(parts)) min(each("unit")),
      timed = sum(each("timed")),
      changing = unique(as.character(each("changing"))),
      longest = max(each("longest"), 0),
      clusters = length(unique(each("clusters")))
    )
  )
}

first_time <- function(model) model$totals$times[1]

last_time <- function(model) model$totals$times[2]

time_span <- function(model) diff(model$totals$times)

mean_interval <- function(totals) totals$follow_up / (totals$rows - totals$subjects)

time_margin <- function(model) same_time * time_span(model)

totals_of <- function(history) pool_totals(list(history_sums(history)))

# One history's part of `pool_totals()`. Only the ranges of the time and the duration reach back to
# an origin, and the other sums start at entry.
history_sums <- function(whole) {
  history <- entered_history(whole)
  first <- which(history$scheme == schemes[["entry"]])
  list(
    rows = length(history$time),
    subjects = length(first),
    weight = sum(history$weight),
    first = tabulate(history$recorded[first], length(history$sets)),
    pairs = pair_sums(history),
    stays = stay_sums(history),
    follow_up = sum(history$elapsed),
    visits = if (!is.null(history$unplanned)) visit_sums(history),
    exact = any(history$scheme == schemes[["exact"]]),
    measured = !is.null(history$measured),
    times = range(whole$time),
    origin = min(history$time[first]),
    at_origin = sum(history$time[first] == min(history$time[first])),
    unit = whole[["unit"]],
    timed = whole[["timed"]],
    changing = changing_covariates(history),
    longest = if (!is.null(history$spent)) max(unmoved_durations(whole)),
    clusters = plain_text(unique(history$cluster))
  )
}

changing_covariates <- function(history) {
  inner <- which(!is_first(history) & !is_last(history))
  names(Filter(function(values) any(values[inner] != values[inner - 1]), history$frame[-1]))
}

pair_sums <- function(history) {
  codes <- length(history$sets)
  pair <- (previous(history$recorded) + codes * (history$recorded - 1L)) *
    (history$scheme != schemes[["entry"]])
  sums <- rowsum(cbind(1, history$weight, history$weight * history$elapsed), pair, reorder = FALSE)
  cells <- as.integer(rownames(sums))
  lapply(c(count = 1, weight = 2, time = 3), function(j) {
    replace(diag(0, codes), cells[cells > 0], sums[cells > 0, j])
  })
}

# The `time` spent in each state, and the `exits` from it. Each interval counts towards the state
# that was last recorded before its end.
stay_sums <- function(history) {
  is_known <- lengths(history$sets)[history$recorded] == 1
  state <- history$recorded[last_marked(is_known, history$subject)]
  from <- replace(previous(state), is_first(history), NA)
  codes <- seq_along(history$sets)
  list(
    time = vapply(codes, function(code) sum(history$elapsed[which(from == code)]), 0),
    exits = tabulate(from[from != state], length(codes))
  )
}

# As `history_sums()`, for any shard. A pair of records that one subject has would give away the
# time between them, so a worker shares those times out among the states, as `crude_counts()` would.
shard_sums <- function(shard, process) {
  history <- shard$history
  sums <- history_sums(history)
  if (!isTRUE(shard$is_private)) {
    return(sums)
  }
  sums$times <- private_range(history$time, check_subjects(shard, history$subject))
  first <- is_entry(history)
  at_risk <- path_sums(sums$pairs, process)$at_risk
  sums$pairs$time[] <- 0
  diag(sums$pairs$time)[seq_along(at_risk)] <- at_risk
  sums$origin <- private_range(history$time[first], history$subject[first])[1]
  if (!is.null(sums$longest)) {
    sums$longest <- private_range(unmoved_durations(history), history$subject)[2]
  }
  sums
}
