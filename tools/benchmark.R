# Speed and scale, as ratios within this run. Run through `tools/benchmark`.

library(splinemsm)
quick <- "quick" %in% commandArgs(trailingOnly = TRUE)
internal <- asNamespace("splinemsm")

seconds <- function(work) {
  began <- Sys.time()
  value <- work()
  list(value = value, seconds = as.numeric(Sys.time() - began, units = "secs"))
}

# The last value of `work()`, and its median time.
timed <- function(work, times = 1) {
  gc()
  runs <- lapply(seq_len(times), function(i) seconds(work))
  list(value = runs[[times]]$value, seconds = median(vapply(runs, `[[`, 1, "seconds")))
}

report <- data.frame()

add_row <- function(work, against, ours, theirs, target, faster = TRUE) {
  ratio <- if (faster) theirs / ours else ours / theirs
  figure <- function(x) format(signif(x, 3), big.mark = ",", scientific = FALSE)
  met <- if (faster) ratio >= target else ratio <= target
  row <- data.frame(
    Work = work,
    Seconds = figure(ours),
    Against = against,
    `Its seconds` = figure(theirs),
    Ratio = paste(figure(ratio), if (faster) "times faster" else "times as long"),
    Target = if (is.na(target)) "" else paste0(figure(target), if (!met) " (missed)"),
    check.names = FALSE
  )
  message(work, ": ", row$Ratio)
  report <<- rbind(report, row)
}

# Ours may be higher, as the peers' optimisers stop early.
check_same_maximum <- function(ours, theirs, below = 0.001) {
  if (ours$logLik < theirs - below || ours$logLik > theirs + 0.5) {
    stop("The log-likelihoods differ: ", ours$logLik, " against ", theirs)
  }
}

on_each <- function(f, transitions) setNames(rep(list(f), length(transitions)), transitions)

allowed <- function(transitions, rate) {
  ends <- matrix(as.integer(unlist(strsplit(transitions, "->"))), ncol = 2, byrow = TRUE)
  replace(diag(0, max(ends)), ends, rate)
}

# CAV ------------------------------------------------------------------------------------------

cav_moves <- c("1->2", "1->3", "2->3")
linear <- years ~ years + dage + pdiag
spline <- years ~ s(years, bs = "cr", k = 10) + dage + pdiag
fit_cav <- function(f, ...) {
  fmsm(on_each(f, cav_moves), splinemsm::IDM_cav, "PTNUM", "state", TRUE, ...)
}

fit_msm <- function() {
  do.call(
    msm::msm,
    list(
      state ~ years,
      quote(PTNUM),
      splinemsm::IDM_cav,
      allowed(cav_moves, c(0.1, 0.05, 0.1)),
      deathexact = 3,
      covariates = linear[-2]
    )
  )
}
# In turns, so that both meet the same load on the machine.
turns <- replicate(9, c(timed(fit_msm)$seconds, timed(function() fit_cav(linear), 31)$seconds))
msm_cav <- list(value = fit_msm(), seconds = median(turns[1, ]))
ours <- list(value = fit_cav(linear), seconds = median(turns[2, ]))
check_same_maximum(ours$value, -msm_cav$value$minus2loglik / 2)
add_row("CAV, log-linear", "msm, same model", ours$seconds, msm_cav$seconds, 100)

paper <- timed(function() fit_cav(spline), 41)
add_row("CAV, splines", "msm, log-linear", paper$seconds, msm_cav$seconds, 20)
if (!quick && requireNamespace("flexmsm", quietly = TRUE)) {
  theirs <- timed(function() {
    flexmsm::fmsm(
      list(spline, spline, 0, spline, 0, 0),
      IDM_cav,
      "PTNUM",
      "state",
      TRUE,
      pmethod = "analytic"
    )
  })
  check_same_maximum(paper$value, theirs$value$logLik)
  add_row("CAV, splines", "flexmsm, same model", paper$seconds, theirs$seconds, NA)
}

ours <- timed(function() fit_cav(linear, grid = "auto"), 11)
if (!quick && requireNamespace("nhm", quietly = TRUE)) {
  theirs <- timed(function() {
    places <- allowed(cav_moves, 1:3)
    model <- do.call(
      nhm::model.nhm,
      list(
        state ~ years,
        IDM_cav,
        quote(PTNUM),
        covariates = c("dage", "pdiag"),
        type = "gompertz",
        trans = places,
        nonh = places,
        covm = list(dage = places, pdiag = places + 3 * (places > 0)),
        death = TRUE,
        death.states = 3
      )
    )
    capture.output(
      fit <- nhm::nhm(model, gen_inits = TRUE, control = nhm::nhm.control(obsinfo = FALSE))
    )
    fit
  })
  check_same_maximum(ours$value, -theirs$value$value, below = 0.01)
  add_row("CAV, log-linear, continuous time", "nhm, same model", ours$seconds, theirs$seconds, 1000)
} else {
  add_row(
    "CAV, log-linear, continuous time",
    "nhm not run: counted as 200 msm fits",
    ours$seconds,
    200 * msm_cav$seconds,
    1000
  )
}

hidden_moves <- c("1->2", "1->4", "2->3", "2->4", "3->4")
errors <- allowed(c("1->2", "2->1", "2->3", "3->2", "4->4"), c(0.1, 0.1, 0.1, 0.1, 0))
theirs <- timed(times = 3, function() {
  do.call(
    msm::msm,
    list(
      state ~ years,
      quote(PTNUM),
      msm::cav,
      allowed(hidden_moves, c(0.148, 0.0171, 0.202, 0.081, 0.126)),
      ematrix = errors,
      deathexact = 4,
      obstrue = quote(firstobs)
    )
  )
})
ours <- timed(times = 41, function() {
  fmsm(on_each(years ~ 1, hidden_moves), msm::cav, "PTNUM", "state", TRUE, misclass = errors)
})
check_same_maximum(ours$value, -theirs$value$minus2loglik / 2)
add_row("CAV, misclassified", "msm, same model", ours$seconds, theirs$seconds, 50)

profiles <- data.frame(years = 0, dage = seq(10, 60, length.out = 10000), pdiag = 0:1)
theirs <- timed(times = 3, function() {
  for (i in 1:1000) {
    msm::pmatrix.msm(msm_cav$value, 5, covariates = as.list(profiles[i, ]))
  }
})
ours <- timed(function() predict(paper$value, profiles, times = 1:20 / 2, n.sim = 0), 7)
add_row(
  "Predict 10,000 profiles at 20 times",
  "msm, 1,000 at one time",
  ours$seconds,
  theirs$seconds,
  1
)

# Ageing ---------------------------------------------------------------------------------------

ageing <- read.csv("tests/testthat/fixtures/ageing.csv")
ageing_moves <- c("1->2", "1->5", "2->1", "2->3", "2->5", "3->2", "3->4", "3->5", "4->3", "4->5")
ageing_splines <- on_each(t ~ s(t, bs = "cr", k = 10) + sex + edu, ageing_moves)
fit_ageing <- function(data, ...) {
  fmsm(ageing_splines, data, "id", "state", TRUE, sp.method = "efs", ...)
}

splines <- timed(function() fit_ageing(ageing), 11)
gompertz <- timed(
  function() fmsm(on_each(t ~ t + sex + edu, ageing_moves), ageing, "id", "state", TRUE),
  11
)
if (!quick) {
  theirs <- timed(function() {
    do.call(
      msm::msm,
      list(
        state ~ t,
        quote(id),
        ageing,
        allowed(ageing_moves, 1),
        covariates = ~ t + sex + edu,
        gen.inits = TRUE,
        deathexact = 5,
        control = list(fnscale = 8000, maxit = 1000)
      )
    )
  })
  check_same_maximum(gompertz$value, -theirs$value$minus2loglik / 2)
  add_row("Ageing, log-linear", "msm, same model", gompertz$seconds, theirs$seconds, 500)
  add_row("Ageing, splines", "msm, log-linear", splines$seconds, theirs$seconds, 100)
}

# The difference between 51 evaluations and one leaves out the set-up.
evaluation_seconds <- function(fit, threads) {
  input <- internal$engine_model(fit$model, internal$grid_steps(fit$model))
  penalties <- internal$engine_penalties(fit$model, fit$working$lambdas)
  control <- replace(fit$control, "threads", threads)
  run <- function(count) {
    timed(
      function() internal$rust_evaluate(input, penalties, fit$working$coordinates, control, count),
      7
    )$seconds
  }
  (run(51L) - run(1L)) / 50
}

for (threads in 2:1) {
  floor <- system2(
    file.path(Sys.getenv("CARGO_TARGET_DIR"), "release", "floor"),
    c(nobs(splines$value), 120, threads),
    stdout = TRUE
  )
  add_row(
    paste("One evaluation of that,", internal$counted(threads, "thread")),
    "X'X in faer, likewise",
    evaluation_seconds(splines$value, threads),
    as.numeric(floor),
    if (threads == 2) 4 else NA,
    faster = FALSE
  )
}

# Scale ----------------------------------------------------------------------------------------

# A cohort like the ageing one, in which all times are distinct.
cohort <- function(intervals) {
  set.seed(1)
  b <- matrix(coef(gompertz$value), 4, dimnames = list(NULL, ageing_moves))
  rate <- function(b) function(t, sex, edu) exp(b[1] + b[2] * t + b[3] * sex + b[4] * edu)
  entries <- ageing[!duplicated(ageing$id), ]
  entries <- entries[sample(nrow(entries), intervals / 3, replace = TRUE), ]
  data <- simulate_panel(
    lapply(asplit(b, 2), rate),
    function(i) entries$t[i] + cumsum(c(runif(1), runif(4, 1.5, 2.5))),
    covariates = entries[c("sex", "edu")],
    initial = entries$state
  )
  setNames(
    data[
      cumsum(duplicated(data$id)) <= intervals &
        data$id < data$id[match(intervals, cumsum(duplicated(data$id)))] + 1,
    ],
    c("id", "t", "state", "sex", "edu")
  )
}

# In a process of its own, so that its peak memory is the fit's.
fit_alone <- function(data) {
  callr::r(args = list(ageing_splines, data), function(formulas, data) {
    loadNamespace("splinemsm")
    took <- system.time(
      fit <- splinemsm::fmsm(formulas, data, "id", "state", TRUE, sp.method = "efs")
    )
    stopifnot(fit$converged)
    status <- if (file.exists("/proc/self/status")) readLines("/proc/self/status")
    peak <- as.numeric(gsub("\\D", "", grep("VmHWM", status, value = TRUE))) / 2^20
    shown <- system.time({
      summary(fit)
      grDevices::pdf(NULL)
      plot(fit)
    })
    list(seconds = took[["elapsed"]], peak = c(peak, NA)[1], shown = shown[["elapsed"]])
  })
}

growth <- function(work, fit_size, size) {
  add_row(
    work,
    "a tenth the size",
    timed(function() fit_size(10 * size), 3)$seconds,
    timed(function() fit_size(size), 3)$seconds,
    12,
    faster = FALSE
  )
}

medium <- cohort(1e5)
turns <- replicate(
  5,
  vapply(2:1, function(cores) timed(function() fit_ageing(medium, no_cores = cores))$seconds, 1)
)
add_row(
  "Ageing splines, 100,000 intervals",
  "one thread",
  median(turns[1, ]),
  median(turns[2, ]),
  1.7
)
if (!quick) {
  small <- fit_alone(medium)
  large <- fit_alone(cohort(1e6))
  add_row(
    "Ageing splines, 1,000,000 intervals",
    "a tenth the size",
    large$seconds,
    small$seconds,
    12,
    faster = FALSE
  )
  add_row("Its summary and plot", "a tenth the size", large$shown, small$shown, 12, faster = FALSE)
}

two_way <- list("1->2" = 0.1, "2->1" = 0.2)
misread <- rbind(c(0, 0.1), c(0.1, 0))
history <- simulate_panel(two_way, cumsum(runif(50, 0.5, 1.5)), 1000, misclass = misread, seed = 1)
history <- transform(history, id = 1, time = time + 100 * id)
growth("One misclassified history of 50,000 visits", size = 5000, function(visits) {
  fmsm(
    on_each(time ~ 1, names(two_way)),
    history[seq_len(visits), ],
    "id",
    "state",
    FALSE,
    misclass = misread
  )
})
growth("CAV on a grid of 0.01 years", function(per_year) fit_cav(linear, grid = 1 / per_year), 10)

ladder <- c(paste0(1:8, "->", 2:9), paste0(2:9, "->", 1:8), paste0(1:9, "->10"))
wide <- simulate_panel(
  as.list(setNames(rep(c(0.3, 0.2, 0.03), c(8, 8, 9)), ladder)),
  function(i) cumsum(runif(6, 0.5, 1.5)),
  20000,
  initial = rep_len(1:9, 20000),
  seed = 1
)
growth("10 states, 25 transitions, 20,000 subjects", size = 2000, function(subjects) {
  fmsm(on_each(time ~ time, ladder), wide[wide$id <= subjects, ], "id", "state", TRUE)
})

# Report ---------------------------------------------------------------------------------------

processor <- if (file.exists("/proc/cpuinfo")) {
  sub(".*: ", "", grep("model name", readLines("/proc/cpuinfo"), value = TRUE))
}
cat(
  "\n",
  c(processor, R.version$arch)[1],
  ", ",
  parallel::detectCores(),
  " cores, ",
  utils::osVersion,
  ", R ",
  format(getRversion()),
  ", msm ",
  format(packageVersion("msm")),
  ", ",
  sub(" \\(.*", "", system2("rustc", "--version", stdout = TRUE)),
  "\n\n",
  sep = ""
)
writeLines(knitr::kable(report))
if (!quick) {
  cat(sprintf(
    "\nThe R process peaked at %.2f GiB for 1,000,000 intervals (target 1.5).\n",
    large$peak
  ))
}
if (!requireNamespace("flexmsm", quietly = TRUE)) {
  cat("flexmsm is not installed, and was not run.\n")
}
