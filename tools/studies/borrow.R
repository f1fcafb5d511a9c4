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

# Each has its `data` with columns id, time and state, its `moves`, its `death` and its `terms`.
borrowing_cohorts <- function() {
  cohort <- function(data, moves, death, terms, ...) {
    data <- stats::na.omit(data)
    list(data = data, moves = moves, death = death, terms = terms, more = list(...))
  }
  # From a row for each subject, with times in the `unit` that makes a year.
  timed <- function(people, times, unit, moves, death, terms) {
    people <- stats::na.omit(cbind(id = seq_len(nrow(people)), people[terms]))
    times <- times[people$id, ] / unit
    entries <- c(list("1" = 0), as.list(stats::setNames(nm = names(times))))
    rows <- visits_from_columns(cbind(people, times), "id", entries, TRUE)
    cohort(rows, moves, death, terms, living.exact = "exact")
  }
  onset <- function(people, ill, was_ill, end, died, unit, terms) {
    times <- data.frame(
      "2" = ifelse(was_ill == 1, pmin(ill, end - 0.5), NA),
      "3" = ifelse(died == 1, end, NA),
      "-99" = ifelse(died == 1, NA, end),
      check.names = FALSE
    )
    timed(people, times, unit, c("1->2", "1->3", "2->3"), TRUE, terms)
  }
  hearts <- with(
    msm::cav,
    data.frame(id = PTNUM, time = years, state, dage, sex, ihd = pdiag == "IHD", age = age - years)
  )
  liver <- survival::pbcseq
  signs <- function(x) {
    with(
      x,
      data.frame(
        id,
        age,
        sex,
        trt,
        bili = log(bili),
        albumin,
        protime = log(protime),
        ast = log(ast),
        stage
      )
    )
  }
  ends <- liver[!duplicated(liver$id, fromLast = TRUE), ]
  liver <- rbind(
    cbind(signs(liver), time = liver$day / 365.25, state = 2 * liver$edema + 1),
    cbind(signs(ends), time = ends$futime / 365.25, state = c(-99, 4, 5)[ends$status + 1])
  )
  utils::data("steno2", "st2alb", package = "Epi", envir = environment())
  kidneys <- merge(
    rbind(
      with(st2alb, data.frame(id, date = doTr, state = match(state, c("Norm", "Mic", "Mac")))),
      with(steno2, data.frame(id, date = doBase, state = 2)),
      with(steno2, data.frame(id, date = doEnd, state = ifelse(is.na(doDth), -99, 4)))
    ),
    with(steno2, data.frame(id, doBase, allo, sex, baseCVD, age = as.numeric(doBase - doBth)))
  )
  kidneys$time <- as.numeric(kidneys$date - kidneys$doBase) / 365.25
  joints <- with(msm::psor, data.frame(id = ptnum, time = months, state, hieffusn, ollwsdrt))
  colon <- split(survival::colon, survival::colon$etype)
  blood <- survival::myeloid
  blood_times <- with(
    blood,
    data.frame(
      "2" = crtime,
      "3" = ifelse(rltime < futime, rltime, NA),
      "4" = ifelse(death == 1, futime, NA),
      "-99" = ifelse(death == 1, NA, futime),
      check.names = FALSE
    )
  )
  ladder <- c("1->2", "2->1", "2->3", "3->2")
  list(
    cav = cohort(hearts, c(ladder, paste0(1:3, "->4")), TRUE, names(hearts)[-(1:3)]),
    pbcseq = cohort(liver, c(ladder, outer(1:3, 4:5, paste, sep = "->")), 4:5, names(liver)[2:9]),
    steno2 = cohort(
      kidneys,
      c(ladder, paste0(1:3, "->4")),
      TRUE,
      c("allo", "sex", "baseCVD", "age")
    ),
    psor = cohort(joints, c("1->2", "2->3", "3->4"), FALSE, c("hieffusn", "ollwsdrt")),
    myeloid = timed(
      blood,
      blood_times,
      365.25,
      c("1->2", "1->3", "2->3", paste0(1:3, "->4")),
      TRUE,
      c("trt", "sex")
    ),
    mgus2 = with(
      survival::mgus2,
      onset(
        survival::mgus2,
        ptime,
        pstat,
        futime,
        death,
        12,
        c("age", "sex", "hgb", "creat", "mspike")
      )
    ),
    rotterdam = with(
      survival::rotterdam,
      onset(
        survival::rotterdam,
        rtime,
        recur,
        dtime,
        death,
        365.25,
        c("age", "size", "grade", "nodes", "pgr", "hormon", "chemo")
      )
    ),
    colon = onset(
      colon[[1]],
      colon[[1]]$time,
      colon[[1]]$status,
      colon[[2]]$time,
      colon[[2]]$status,
      365.25,
      c("rx", "sex", "age", "obstruct", "nodes", "extent")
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
