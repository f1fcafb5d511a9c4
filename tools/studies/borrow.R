# Borrowing between transitions: the error and coverage of log hazard ratios in simulated studies,
# and the held-out likelihood of real ones.

# Four grades of illness, with moves both ways, and death from each.
ladder_rates <- c(
  "1->2" = 0.25,
  "2->3" = 0.2,
  "3->4" = 0.15,
  "2->1" = 0.2,
  "3->2" = 0.15,
  "4->3" = 0.1,
  "1->5" = 0.015,
  "2->5" = 0.04,
  "3->5" = 0.08,
  "4->5" = 0.2
)

# The true log hazard ratios on those ten transitions, for one standard deviation of a covariate. A
# lone effect is on any one of them.
true_effects <- list(
  Equal = function() rep(c(0.3, -0.2, 0.2), c(3, 3, 4)),
  Similar = function() rep(c(0.3, -0.2, 0.2), c(3, 3, 4)) + stats::rnorm(10, 0, 0.1),
  Unrelated = function() stats::rnorm(10, 0, 0.5),
  "Zero but for one" = function() sample(c(0.7, numeric(9)))
)

# 200 subjects are seen yearly for six years. One covariate is normal, and one is binary.
run_borrow <- function(draw) {
  effects <- cbind(x = draw(), arm = draw())
  rates <- Map(ladder_rates, effects[, 1], effects[, 2], f = function(rate, a, b) {
    function(t, x, arm) rate * exp(a * x + b * arm)
  })
  people <- data.frame(x = stats::rnorm(200), arm = c(-1, 1))
  first <- sample(4, 200, TRUE, c(0.5, 0.25, 0.15, 0.1))
  data <- simulate_panel(rates, 0:6, covariates = people, initial = first)
  names <- c(outer(names(rates), colnames(effects), paste, sep = ":"))
  sapply(c(free = FALSE, borrow = TRUE), function(borrow) {
    fit <- splinemsm(time ~ x + arm, data, "id", "state", TRUE, names(rates), borrow = borrow)
    limits <- confint(fit, names)
    covers <- limits[, 1] < c(effects) & c(effects) < limits[, 2]
    groups <- summary(fit)$shared
    means <- c(rowsum(effects, rep(1:3, c(3, 3, 4))) / c(3, 3, 4))
    groups <- groups[order(groups$term != "x", match(groups$group, c("forward", "back", "to 5"))), ]
    c(
      group = if (borrow) mean(log(groups$lower) < means & means < log(groups$upper)) else NA,
      converged = fit$converged,
      error = mean((coef(fit)[names] - c(effects))^2),
      covers = mean(covers),
      lone = if (any(effects == 0)) mean(covers[effects != 0]) else NA,
      width = mean(limits[, 2] - limits[, 1])
    )
  })
}

study_borrow <- function() {
  found <- sapply(true_effects, function(draw) {
    means <- mean_over(over_seeds(3, run_borrow, draw), identity)
    ratio <- function(name) means[name, "borrow"] / means[name, "free"]
    c(
      "Converged, %" = 100 * means["converged", "borrow"],
      "Squared error, over that of free effects" = ratio("error"),
      "Width of the intervals, over theirs" = ratio("width"),
      "Coverage, %" = 100 * means["covers", "borrow"],
      "Of the lone effect, %" = 100 * means["lone", "borrow"],
      "Of a group's mean, %" = 100 * means["group", "borrow"]
    )
  })
  print_table("Log hazard ratios with `borrow = TRUE`:", round(found, 2))
}

# A cohort has its `data`, with columns id, time and state, and its `moves`, `death` and `terms`.
new_cohort <- function(data, moves, death, terms, ...) {
  list(data = stats::na.omit(data), moves = moves, death = death, terms = terms, more = list(...))
}

# From `people`, with the time of entry to each of some `states` before their `end`. A `year` is in
# the unit of those times.
timed_cohort <- function(people, terms, states, end, died, year) {
  last <- length(states) + 2
  times <- c(states, list(ifelse(died == 1, end, NA), ifelse(died == 1, NA, end)))
  names(times) <- c(2:last, -99)
  people <- cbind(id = seq_len(nrow(people)), people[terms], lapply(times, `/`, year))
  entries <- c(list("1" = 0), as.list(stats::setNames(nm = names(times))))
  rows <- visits_from_columns(people[stats::complete.cases(people[terms]), ], "id", entries, TRUE)
  moves <- utils::combn(last, 2, paste, collapse = "->")
  new_cohort(rows, moves, TRUE, terms, living.exact = "exact")
}

# An illness that is found at the end is put half a unit before it.
onset_cohort <- function(people, terms, columns, year) {
  x <- stats::setNames(people[columns], c("ill", "was_ill", "end", "died"))
  onset <- ifelse(x$was_ill == 1, pmin(x$ill, x$end - 0.5), NA)
  timed_cohort(people, terms, list(onset), x$end, x$died, year)
}

three_grades <- c("1->2", "2->1", "2->3", "3->2")

heart_cohort <- function() {
  x <- msm::cav
  signs <- data.frame(x[c("dage", "sex")], ihd = x$pdiag == "IHD", age = x$age - x$years)
  rows <- data.frame(id = x$PTNUM, time = x$years, state = x$state, signs)
  new_cohort(rows, c(three_grades, paste0(1:3, "->4")), TRUE, names(signs))
}

# Three grades of oedema, and then a transplant or death.
liver_cohort <- function() {
  x <- survival::pbcseq
  logged <- c("bili", "protime", "ast")
  x[logged] <- log(x[logged])
  terms <- c("age", "sex", "trt", "bili", "albumin", "protime", "ast", "stage")
  ends <- x[!duplicated(x$id, fromLast = TRUE), ]
  rows <- rbind(
    cbind(x[c("id", terms)], time = x$day / 365.25, state = 2 * x$edema + 1),
    cbind(ends[c("id", terms)], time = ends$futime / 365.25, state = c(-99, 4, 5)[ends$status + 1])
  )
  new_cohort(rows, c(three_grades, outer(1:3, 4:5, paste, sep = "->")), 4:5, terms)
}

# Three grades of albuminuria.
kidney_cohort <- function() {
  sets <- new.env()
  utils::data("steno2", "st2alb", package = "Epi", envir = sets)
  people <- sets$steno2
  tests <- sets$st2alb
  people$age <- as.numeric(people$doBase - people$doBth)
  terms <- c("allo", "sex", "baseCVD", "age")
  rows <- rbind(
    data.frame(
      id = tests$id,
      date = tests$doTr,
      state = match(tests$state, c("Norm", "Mic", "Mac"))
    ),
    data.frame(id = people$id, date = people$doBase, state = 2),
    data.frame(id = people$id, date = people$doEnd, state = ifelse(is.na(people$doDth), -99, 4))
  )
  rows <- merge(rows, people[c("id", "doBase", terms)])
  rows$time <- as.numeric(rows$date - rows$doBase) / 365.25
  new_cohort(rows, c(three_grades, paste0(1:3, "->4")), TRUE, terms)
}

borrowing_cohorts <- function() {
  joints <- msm::psor
  names(joints)[1:2] <- c("id", "time")
  blood <- survival::myeloid
  relapses <- ifelse(blood$rltime < blood$futime, blood$rltime, NA)
  colon <- split(survival::colon, survival::colon$etype)
  colon <- cbind(colon[[1]], end = colon[[2]]$time, died = colon[[2]]$status)
  list(
    cav = heart_cohort(),
    pbcseq = liver_cohort(),
    steno2 = kidney_cohort(),
    psor = new_cohort(joints, c("1->2", "2->3", "3->4"), FALSE, c("hieffusn", "ollwsdrt")),
    myeloid = timed_cohort(
      blood,
      c("trt", "sex"),
      list(blood$crtime, relapses),
      blood$futime,
      blood$death,
      365.25
    ),
    mgus2 = onset_cohort(
      survival::mgus2,
      c("age", "sex", "hgb", "creat", "mspike"),
      c("ptime", "pstat", "futime", "death"),
      12
    ),
    rotterdam = onset_cohort(
      survival::rotterdam,
      c("age", "size", "grade", "nodes", "pgr", "hormon", "chemo"),
      c("rtime", "recur", "dtime", "death"),
      365.25
    ),
    colon = onset_cohort(
      colon,
      c("rx", "sex", "age", "obstruct", "nodes", "extent"),
      c("time", "status", "end", "died"),
      365.25
    )
  )
}

# The five-fold held-out log-likelihood of each way to fit the covariates, over that of none; and
# how far borrowing is from the better of the other two, in standard errors of that difference.
held_out_gains <- function(cohort, baseline, word = "direction") {
  values <- function(terms, ...) {
    fit <- do.call(
      splinemsm,
      c(
        list(stats::reformulate(c(baseline, terms), "time"), cohort$data, "id", "state"),
        list(cohort$death, cohort$moves, ...),
        cohort$more
      )
    )
    cross_validate(fit, 5)$subjects$logLik
  }
  terms <- cohort$terms
  equal <- stats::setNames(rep(list(word), length(terms)), terms)
  found <- cbind(
    Free = values(terms),
    Equal = values(terms, constraint = equal),
    Borrowing = values(terms, borrow = word)
  ) -
    values(NULL)
  gains <- colSums(found)
  gaps <- found[, 3] - found[, which.max(gains[1:2])]
  c(gains, "Against the better, in errors" = sum(gaps) / (stats::sd(gaps) * sqrt(length(gaps))))
}

study_held_out <- function() {
  library(splinemsm)
  quietly <- function(code) suppressMessages(suppressWarnings(code))
  cohorts <- quietly(borrowing_cohorts())
  for (baseline in c("1", "s(time)")) {
    found <- t(quietly(sapply(cohorts, held_out_gains, baseline)))
    print_table(paste("Gains in held-out log-likelihood over time ~", baseline), round(found, 1))
  }
}
