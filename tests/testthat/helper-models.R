paper_formula <- years ~ s(years, bs = "cr", k = 10) + dage + pdiag
linear_formula <- years ~ years + dage + pdiag

illness_death <- function(f) list(f, f, 0, f, 0, 0)

on_each <- function(f, transitions) setNames(rep(list(f), length(transitions)), transitions)

fit_cav <- function(f = linear_formula, data = IDM_cav, ...) {
  fmsm(if (is.list(f)) f else illness_death(f), data, "PTNUM", "state", death = TRUE, ...)
}

ageing_transitions <- c(
  "1->2",
  "1->5",
  "2->1",
  "2->3",
  "2->5",
  "3->2",
  "3->4",
  "3->5",
  "4->3",
  "4->5"
)

read_ageing <- function(name = "ageing") read.csv(test_path("fixtures", paste0(name, ".csv")))

fit_ageing <- function(f, data = read_ageing(), ...) {
  fmsm(on_each(f, ageing_transitions), data, "id", "state", death = TRUE, ...)
}

mgus2_times <- function(people = survival::mgus2) {
  people$ill <- ifelse(people$pstat == 1, people$ptime, NA)
  people$died <- ifelse(people$death == 1, people$futime, NA)
  people$seen <- ifelse(people$death == 0, people$futime, NA)
  people
}

cav_transitions <- c("1->2", "1->4", "2->3", "2->4", "3->4")
cav_errors <- rbind(c(0, 0.1, 0, 0), c(0.1, 0, 0.1, 0), c(0, 0.1, 0, 0), 0)

fit_hidden <- function(f = years ~ 1, misclass = cav_errors, data = msm::cav, ...) {
  fmsm(on_each(f, cav_transitions), data, "PTNUM", "state", death = TRUE, misclass = misclass, ...)
}

# The paper's five-state design: Gompertz intensities, and visits every two years.
five_state_intensities <- Map(
  function(level, slope) function(t) exp(level + slope * t),
  c("1->2" = -2.25, "1->5" = -5, "2->3" = -2.2, "2->5" = -5, "3->4" = -2, "3->5" = -5, "4->5" = -3),
  c(0.06, 0.02, 0.05, 0.09, 0.01, 0.02, 0.04)
)

# Passes if no element is further than `tolerance` from its expected value.
expect_near <- function(found, expected, tolerance) {
  testthat::expect_true(length(expected) %in% c(1, length(found)) && length(found) > 0)
  testthat::expect_lt(max(abs(as.numeric(found) - as.numeric(expected))), tolerance)
}

# In testthat 3.1.6 the function of this name passes whatever happens, through a misspelt class.
expect_no_message <- function(object, message = NULL, class = NULL) {
  testthat::expect_no_condition(object, message = message, class = class %||% "message")
}

expect_same_fit <- function(found, expected, tolerance = 1e-6) {
  expect_near(found$logLik, expected$logLik, tolerance)
  expect_near(coef(found), coef(expected), tolerance)
}

# `evaluate(...)` is fmsm() with all else filled in.
expect_exact_derivatives <- function(evaluate, at) {
  compute <- function(x) evaluate(params.0 = x, justComp = c("lik", "grad", "hess"))$singleComp
  found <- compute(at)
  both <- function(x) unlist(compute(x)[c("value", "gradient")])
  numerical <- numDeriv::jacobian(both, at, method.args = list(r = 2, d = 1e-3))
  expect_near(found$gradient, numerical[1, ], 1e-6 * max(abs(found$gradient), 1))
  expect_near(found$hessian, numerical[-1, ], 1e-6 * max(abs(found$hessian)))
}

# P(start, time) and the discounted time in each state, by deSolve.
solve_forward <- function(generator, start, time, discount = 0) {
  count <- nrow(generator(start))
  slope <- function(t, y, parameters) {
    p <- matrix(y[seq_len(count^2)], count)
    list(c(p %*% generator(t), exp(-discount * (t - start)) * p))
  }
  y <- deSolve::lsoda(
    c(diag(count), diag(0, count)),
    c(start, time),
    slope,
    rtol = 1e-10,
    atol = 1e-12
  )[2, -1]
  list(probability = matrix(y[seq_len(count^2)], count), stay = matrix(y[-seq_len(count^2)], count))
}

as_generator <- function(rates, transitions) {
  ends <- matrix(as.integer(unlist(strsplit(transitions, "->"))), ncol = 2, byrow = TRUE)
  q <- replace(diag(0, max(ends)), ends, rates)
  q - diag(rowSums(q))
}

# Draws to a PNG that is thrown away, and returns the value of `code`.
drawn <- function(code) {
  withr::with_png(withr::local_tempfile(fileext = ".png"), code, width = 900, height = 700)
}

cav_moves <- c("1->2", "1->3", "2->3")
smooth_formula <- years ~ s(years) + dage + pdiag

best_cav <- function(f = smooth_formula, data = IDM_cav, ...) {
  splinemsm(f, data, "PTNUM", "state", TRUE, transitions = cav_moves, ...)
}

# Two rows for each subject, who is followed exactly from time zero.
survival_rows <- function(time, event, ...) {
  rows <- function(t, state) data.frame(id = seq_along(time), t, state, exact = TRUE, ...)
  rbind(rows(0, 1), rows(time, 1 + event))
}

fit_survival <- function(f, data, fitter = splinemsm, ...) {
  fitter(f, data, "id", "state", FALSE, transitions = "1->2", living.exact = "exact", ...)
}

# Seven in ten move within about two months, and the rest never do.
early_peak <- function() {
  withr::local_seed(2)
  event <- ifelse(runif(1500) < 0.7, rlnorm(1500, 3.3, 0.35), Inf)
  end <- runif(1500, 300, 2500)
  survival_rows(pmin(event, end), event < end)
}

remission <- function() {
  trial <- survival::myeloid
  survival_rows(ifelse(is.na(trial$crtime), trial$futime, trial$crtime), !is.na(trial$crtime))
}

# Only the last negative and first positive yearly tests are kept. The rate is 0.1 throughout.
kept_tests <- function() {
  withr::local_seed(1)
  entry <- runif(1000, 0, 10)
  onset <- rexp(1000, 0.1)
  rows <- function(t, state) data.frame(id = 1:1000, t = entry + t, state)
  unique(rbind(rows(0, 1), rows(pmin(floor(onset), 5), 1), rows(ceiling(onset), 2)[onset < 5, ]))
}

point <- function(fit, ...) predict(fit, ..., from = 1, n.sim = 0)$estimate

weibull_cav <- local({
  fit <- NULL
  function() {
    fit <<- fit %||% suppressMessages(fit_cav(years ~ log(u) + dage + pdiag, duration = "u"))
    fit
  }
})

lung_visits <- function() {
  data <- msm::fev
  data$state <- ifelse(data$fev == 999, 3, -99)
  data$fev[data$state == 3] <- NA
  data
}

fit_lungs <- function(outcome = fev ~ acute, data = lung_visits(), f = days ~ 1, ...) {
  splinemsm(f, data, "ptnum", "state", TRUE, cav_moves, outcome = outcome, ...)
}

# Small samples from the posterior are poor, and say so.
quick_sample <- function(fit, n = 40, ...) {
  suppressWarnings(suppressMessages(sample_posterior(fit, n, 2, seed = 1, warmup = 15, ...)))
}

steno_trial <- function() {
  loaded <- new.env()
  utils::data("steno2", "st2alb", package = "Epi", envir = loaded)
  people <- loaded$steno2
  rows <- function(x, date, state) {
    data.frame(x[c("id", "allo")], t = as.numeric(date - x$doBase) / 365.25, state)
  }
  seen <- merge(loaded$st2alb, people)
  seen <- seen[seen$doTr > seen$doBase, ]
  data <- rbind(
    rows(people, people$doBase, "Mic"),
    rows(seen, seen$doTr, as.character(seen$state)),
    rows(people, people$doEnd, ifelse(is.na(people$doDth), "-99", "dead"))
  )
  moves <- c(
    "Norm->Mic",
    "Mic->Norm",
    "Mic->Mac",
    "Mac->Mic",
    "Norm->dead",
    "Mic->dead",
    "Mac->dead"
  )
  splinemsm(t ~ s(t) + allo, data, "id", "state", TRUE, moves)
}

loopback_cluster <- function(size) {
  withr::local_options(socketOptions = "no-delay")
  cluster <- parallel::makePSOCKcluster(
    rep("localhost", size),
    master = "localhost",
    rscript_args = c("-e", shQuote("options(socketOptions='no-delay')"))
  )
  parallel::clusterCall(cluster, eval, call(".libPaths", .libPaths()))
  cluster
}

# Gives each worker one of the `sites`.
hold_on <- function(workers, sites) {
  keep <- function(rows) assign("visits", rows, globalenv())[0, ]
  parallel::clusterApply(workers, sites, `environment<-`(keep, baseenv()))
  on_workers("visits")
}

psor_moves <- c("1->2", "2->3", "3->4")

fit_psor <- function(f, latent = NULL, shared = NULL, data = msm::psor, prior = "none", ...) {
  constraint <- sapply(shared, function(name) c(1, 1, 1), simplify = FALSE)
  splinemsm(
    f,
    data,
    "ptnum",
    "state",
    FALSE,
    psor_moves,
    constraint,
    latent = latent,
    prior = prior,
    ...
  )
}

# The mean of `f(z)` for a standard normal z.
normal_mean <- function(f, nodes = seq(-7, 7, 0.25)) {
  Reduce(`+`, Map(function(z, weight) weight * f(z), nodes, proportions(dnorm(nodes))))
}

shuffle_rows <- function(data) data[sample(nrow(data)), , drop = FALSE]

# Constant rates that are fitted to `visits` lie within three standard errors of the `truth`.
expect_true_rates <- function(visits, truth, death = FALSE, ...) {
  fit <- suppressMessages(splinemsm(time ~ 1, visits, "id", "state", death, names(truth), ...))
  own <- match(paste0(names(truth), ":(Intercept)"), names(coef(fit)))
  expect_near((coef(fit)[own] - log(unlist(truth))) / standard_errors(fit)[own], 0, 3)
}

# Half are exposed at time 0.2, on a row with no state, and their rate is four times as high.
exposed_rows <- function(n) {
  withr::local_seed(1)
  x <- rbinom(n, 1, 0.5)
  ill <- rexp(n) < 0.18 * 4^x
  state <- c(rep(1, n), rep(NA, n), 1 + ill)
  data.frame(id = seq_len(n), t = rep(c(0, 0.2, 2), each = n), x = c(0 * x, x, x), state)
}
