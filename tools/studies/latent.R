# Latent variables, and late entry.

# Each design has the `rates` of a subject whose `own` multiplier is 1, the moves that it `scales`,
# its `quantile` function, the arguments of the `fit`, and the `truth` of some coefficients.
latent_designs <- local({
  rising <- function(t) 0.12 + 0.25 * t / (2 + t)
  chain <- list("1->2" = rising, "2->3" = function(t) 0.3 + 0 * t, "3->4" = function(t) {
    0.35 * exp(-0.08 * t)
  })
  cycle <- list(
    "1->2" = rising,
    "1->3" = function(t) 0.03 + 0 * t,
    "2->1" = chain[[2]],
    "2->3" = function(t) 0.1 + 0 * t
  )
  frailty <- list(
    time ~ s(time) + z,
    latent = quote(latent_normal("z")),
    constraint = list(z = c(1, 1, 1))
  )
  design <- function(rates, scales, quantile, fit, truth) {
    list(rates = rates, scales = scales, quantile = quantile, fit = fit, truth = truth)
  }
  on_onset <- function(onset, ...) {
    list(list("1->2" = onset, "1->3" = time ~ 1, "2->1" = time ~ s(time), "2->3" = time ~ 1), ...)
  }
  list(
    "Normal frailty" = design(
      chain,
      1:3,
      function(p) exp(0.8 * stats::qnorm(p)),
      frailty,
      c("1->2:z" = 0.8)
    ),
    "A loading for each move" = design(
      chain,
      1:3,
      function(p) exp(0.8 * stats::qnorm(p)),
      frailty[1:2],
      c("1->2:z" = 0.8, "2->3:z" = 0.8, "3->4:z" = 0.8)
    ),
    "Gamma frailty, fitted as normal" = design(
      chain,
      1:3,
      function(p) stats::qgamma(p, 2, 2),
      frailty,
      c("1->2:z" = sqrt(trigamma(2)))
    ),
    "Two classes" = design(
      chain,
      1:3,
      function(p) exp(1.8 * (p > 0.7)) / 2,
      list(
        time ~ s(time) + g,
        latent = quote(latent_classes("g")),
        constraint = list(g = c(1, 1, 1))
      ),
      c("1->2:g2" = 1.8, "g|2:(Intercept)" = stats::qlogis(0.3))
    ),
    "Stayers" = design(
      cycle,
      1,
      function(p) 1.5 * (p > 0.3),
      on_onset(time ~ s(time), latent = quote(latent_stayers("1->2"))),
      c("stayer:(Intercept)" = stats::qlogis(0.3))
    )
  )
})

# The chances of the states at `end`, from state 1, over all multipliers.
marginal_truth <- function(design, end, steps = 1000) {
  own <- design$quantile(stats::ppoints(2000))
  ends <- matrix(as.integer(unlist(strsplit(names(design$rates), "->"))), 2)
  slope <- function(t, chances) {
    Reduce(
      `+`,
      lapply(seq_along(design$rates), function(k) {
        flow <- chances[, ends[1, k]] * design$rates[[k]](t) * own^(k %in% design$scales)
        outer(flow, (seq_len(max(ends)) == ends[2, k]) - (seq_len(max(ends)) == ends[1, k]))
      })
    )
  }
  chances <- outer(own, seq_len(max(ends)), function(own, state) as.numeric(state == 1))
  step <- end / steps
  for (t in step * (seq_len(steps) - 1)) {
    chances <- chances + step * slope(t + step / 2, chances + step / 2 * slope(t, chances))
  }
  colMeans(chances)
}

latent_rows <- function(design, visits, n) {
  rates <- Map(design$rates, seq_along(design$rates), f = function(rate, k) {
    function(t, own) rate(t) * own^(k %in% design$scales)
  })
  simulate_panel(rates, visits, covariates = data.frame(own = design$quantile(stats::runif(n))))[
    1:3
  ]
}

fit_latent <- function(design, rows, ...) {
  moves <- if (!is.list(design$fit[[1]])) names(design$rates)
  arguments <- c(
    design$fit[1],
    list(rows, "id", "state", TRUE, moves),
    design$fit[-1],
    list(..., no_cores = 1)
  )
  suppressMessages(suppressWarnings(do.call(splinemsm, arguments)))
}

is_within <- function(limits, truth) limits[, 1] <= truth & truth <= limits[, 2]

# Whether no search from the truth, or from two random points, finds a better optimum.
is_best <- function(fit, design, rows) {
  again <- function(values) {
    start <- replace(coef(fit), names(design$truth), values)
    own <- fit_latent(design, rows, params.0 = start, sp.0 = fit$sp, sp.method = NULL)
    if (own$converged) -splinemsm:::objective_at_estimate(own)$value else -Inf
  }
  random <- function() stats::rnorm(length(design$truth), 0, 1.5)
  max(again(design$truth), again(random()), again(random())) <
    again(coef(fit)[names(design$truth)]) + 0.1
}

# 400 subjects are seen about every 18 months, for 4 to 9 years.
run_latent <- function(name, marginal) {
  design <- latent_designs[[name]]
  rows <- latent_rows(design, function(i) cumsum(c(0, stats::runif(sample(3:6, 1), 1, 2))), 400)
  fit <- fit_latent(design, rows)
  ask <- function(...) suppressMessages(suppressWarnings(predict(fit, ...)))
  chances <- ask(times = 5, start = 0, from = 1)
  is_normal <- "1->2:z" %in% names(design$truth)
  given <- data.frame(z = 0, g = "1", stayer = FALSE)
  typical <- design$quantile(if (name == "Stayers" || is_normal) 0.5 else 0)
  rates <- ask(given, times = c(1, 3, 5), type = "intensity")
  k <- match(paste0(rates$from, "->", rates$to), names(design$rates))
  truth <- unlist(Map(
    function(k, t) design$rates[[k]](t) * typical^(k %in% design$scales),
    k,
    rates$time
  ))
  c(
    best = fit$converged && is_best(fit, design, rows),
    error = mean(coef(fit)[names(design$truth)][1] - design$truth[1]),
    latent = mean(is_within(confint(fit, names(design$truth)), design$truth)),
    intensities = mean(is_within(rates[c("lower", "upper")], truth)),
    marginal = mean(is_within(chances[c("lower", "upper")], marginal))
  )
}

# The p-value for a latent variable that is not there.
run_absent <- function(name) {
  design <- replace(latent_designs[[name]], "quantile", list(function(p) 1 + 0 * p))
  rows <- latent_rows(design, function(i) cumsum(c(0, stats::runif(sample(3:6, 1), 1, 2))), 400)
  plain <- replace(
    design,
    "fit",
    list(if (name == "Stayers") design$fit[1] else list(time ~ s(time)))
  )
  anova(fit_latent(plain, rows), fit_latent(design, rows))$`Pr(>Chisq)`[2]
}

# A quarter enter at the origin, and the rest within six years if they are alive.
run_late <- function(name) {
  visits <- function(i) unique(c(0, stats::runif(1, 0, 6) * (i %% 4 > 0) + 0:4 * 1.5))
  design <- latent_designs[["Normal frailty"]]
  rows <- latent_rows(design, visits, 800)
  if (name == "Duration") {
    rates <- list("1->2" = 0.25, "1->3" = 0.03, "2->3" = function(t, u) 0.12 * (u + 0.5)^0.6)
    rows <- simulate_panel(rates, visits, 800, duration = "u")
    formulas <- list("1->2" = time ~ s(time), "1->3" = time ~ 1, "2->3" = time ~ log(u + 0.5))
    design <- list(
      rates = rates,
      fit = list(formulas, duration = "u"),
      truth = c("2->3:log(u + 0.5)" = 0.6)
    )
  }
  rows <- rows[rows$time > 0 | rows$id %% 4 == 0, ]
  rows <- rows[rows$id %in% rows$id[!duplicated(rows$id) & rows$state < max(rows$state)], ]
  t(sapply(list(without = NULL, with = list(time = 0, state = 1)), function(origin) {
    fit <- fit_latent(design, rows, origin = origin)
    own <- names(design$truth)
    c(
      design$truth,
      coef(fit)[own],
      100 * is_within(confint(fit, own), design$truth),
      100 * fit$converged
    )
  }))
}

study_latent <- function() {
  found <- t(sapply(names(latent_designs), function(name) {
    runs <- over_seeds(2, run_latent, name, marginal_truth(latent_designs[[name]], 5))
    round(c(100, 1, 100, 100, 100) * colMeans(do.call(rbind, runs)), 2)
  }))
  colnames(found) <- c("Best optimum", "Mean error", "Covers: latent", "intensities", "marginal")
  print_table("Latent variables:", found)
  sizes <- sapply(c("Normal frailty", "Stayers"), function(name) {
    100 * mean(unlist(over_seeds(4, run_absent, name)) < 0.05)
  })
  print_table("Tests at 5% that reject an absent latent variable:", cbind("Size, %" = sizes))
}

study_late <- function() {
  found <- do.call(
    rbind,
    lapply(c("Frailty", "Duration"), function(name) {
      runs <- over_seeds(2, run_late, name)
      means <- round(Reduce(`+`, runs) / length(runs), 2)
      `rownames<-`(means, paste0(name, ", ", rownames(means), " an origin"))
    })
  )
  colnames(found) <- c("Truth", "Mean estimate", "Covers, %", "Converged, %")
  print_table("Late entry:", found)
}
