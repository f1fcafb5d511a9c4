# Survival since the first row: Kaplan and Meier's, and what a fit expects.

# The time of everyone's first row, or NULL if they differ.
common_entry <- function(history) {
  entries <- unique(history$time[is_first(history)])
  if (length(entries) == 1) entries
}

# Each `subject` at each `time` at which survival is compared. There are none unless the time of
# every absorption is known.
survival_waits <- function(model, followed, times) {
  history <- model$history
  is_timed <- any(followed$absorbed) &&
    !any(history$scheme[followed$last[followed$absorbed]] == schemes[["panel"]])
  origin <- common_entry(history)
  waits <- if (!is_timed) {
    numeric()
  } else if (is.null(origin)) {
    stats::quantile(followed$length, 0.95, names = FALSE) * 0:10 / 10
  } else {
    times[times >= origin] - origin
  }
  subject <- rep(seq_along(followed$first), each = length(waits))
  # With a common origin these are the very times of the prevalence, and so cost no more rows.
  time <- if (is_timed && !is.null(origin)) {
    times[times >= origin]
  } else {
    history$time[followed$first][subject] + waits
  }
  list(subject = subject, time = rep_len(time, length(subject)))
}

# `expected` has the chance of each state, in a row for each of the `waits`.
survival_table <- function(model, followed, expected, waits, z) {
  if (length(waits$time) == 0) {
    return(NULL)
  }
  since <- waits$time[waits$subject == 1] - model$history$time[1]
  alive <- matrix(1 - rowSums(expected[, model$process$absorbing, drop = FALSE]), length(since))
  tables <- lapply(
    split(seq_along(followed$group), followed$group, drop = TRUE),
    function(members) {
      weights <- proportions(followed$weight[members])
      own <- lapply(followed[c("length", "absorbed")], `[`, members)
      data.frame(
        time = since,
        kaplan_meier(own$length, own$absorbed, weights / sum(weights^2), since, z),
        expected = drop(alive[, members, drop = FALSE] %*% weights),
        group = followed$group[members[1]]
      )
    }
  )
  `rownames<-`(do.call(rbind, tables), NULL)
}

# At some `times`, with Greenwood's interval on the log scale. NA once nobody is followed.
kaplan_meier <- function(lengths, ended, weights, times, z) {
  distinct <- sort(unique(lengths))
  sums <- rowsum(cbind(weights, weights * ended), match(lengths, distinct))
  at_risk <- rev(cumsum(rev(sums[, 1])))
  places <- findInterval(times + 1e-9 * max(lengths), distinct) + 1
  estimate <- unname(c(1, cumprod(1 - sums[, 2] / at_risk))[places])
  error <- unname(sqrt(c(0, cumsum(sums[, 2] / at_risk / pmax(at_risk - sums[, 2], 0)))[places]))
  estimate[times > max(lengths) & estimate > 0] <- NA
  list(
    kaplan.meier = estimate,
    lower = estimate * exp(-z * error),
    upper = pmin(estimate * exp(z * error), 1)
  )
}
