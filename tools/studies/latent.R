# Latent variables, and late entry.

# Each design has the `rates` of a subject whose `own` multiplier is 1, the moves that it `scales`,
# its `quantile` function, the arguments of the `fit`, and the `truth` of some coefficients.
latent_designs <- local({
  rising <- function(t) 0.12 + 0.25 * t / (2 + t)
  flat <- function(rate) function(t) rate + 0 * t
  chain <- list("1->2" = rising, "2->3" = flat(0.3), "3->4" = flat(0.3))
  cycle <- list("1->2" = rising, "1->3" = flat(0.03), "2->1" = flat(0.3), "2->3" = flat(0.1))
  design <- function(rates, scales, quantile, truth, ...) {
    list(rates = rates, scales = scales, quantile = quantile, truth = truth, fit = list(...))
  }
  on_z <- list("1->2" = time ~ s(time) + z, "2->3" = time ~ z, "3->4" = time ~ z)
  on_g <- list("1->2" = time ~ s(time) + g, "2->3" = time ~ g, "3->4" = time ~ g)
  frailty <- function(quantile, truth, formula = on_z, constraint = list(z = c(1, 1, 1))) {
    design(
      chain,
      1:3,
      quantile,
      truth,
      formula,
      latent = quote(latent_normal("z")),
      constraint = constraint
    )
  }
  lognormal <- function(p) exp(0.8 * stats::qnorm(p))
  list(
    "Normal frailty" = frailty(lognormal, c("1->2:z" = 0.8)),
    "A loading for each move" = frailty(
      lognormal,
      c("1->2:z" = 0.8, "2->3:z" = 0.8, "3->4:z" = 0.8),
      on_z,
      NULL
    ),
    "Gamma frailty, fitted as normal" = frailty(
      function(p) stats::qgamma(p, 2, 2),
      c("1->2:z" = sqrt(trigamma(2)))
    ),
    "Two classes" = design(
      chain,
      1:3,
      function(p) exp(1.8 * (p > 0.7)) / 2,
      c("1->2:g2" = 1.8, "g|2:(Intercept)" = stats::qlogis(0.3)),
      on_g,
      latent = quote(latent_classes("g")),
      constraint = list(g = c(1, 1, 1))
    ),
    "Stayers, with recovery" = design(
      cycle,
      1,
      function(p) 1.5 * (p > 0.3),
      c("stayer:(Intercept)" = stats::qlogis(0.3)),
      list("1->2" = time ~ s(time), "1->3" = time ~ 1, "2->1" = time ~ 1, "2->3" = time ~ 1),
      latent = quote(latent_stayers("1->2"))
    ),
    "Normal frailty, with s(time) on every move" = frailty(
      lognormal,
      c("1->2:z" = 0.8),
      time ~ s(time) + z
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

# Whether no search from the truth, or from a random point, finds a better optimum.
is_best <- function(fit, design, rows) {
  height <- function(fit) if (fit$converged) -splinemsm:::objective_at_estimate(fit)$value else -Inf
  again <- function(values) {
    start <- replace(coef(fit), names(design$truth), values)
    height(fit_latent(design, rows, params.0 = start, sp.0 = fit$sp, sp.method = NULL))
  }
  max(again(design$truth), again(stats::rnorm(length(design$truth), 0, 1.5))) < height(fit) + 0.1
}

# About every 18 months, for 4 to 9 years.
latent_visits <- function(i) cumsum(c(0, stats::runif(sample(3:6, 1), 1, 2)))

run_latent <- function(name, marginal) {
  design <- latent_designs[[name]]
  rows <- latent_rows(design, latent_visits, 200)
  fit <- fit_latent(design, rows)
  ask <- function(...) suppressMessages(suppressWarnings(predict(fit, ...)))
  chances <- ask(times = 5, start = 0, from = 1)
  is_normal <- "1->2:z" %in% names(design$truth)
  given <- data.frame(z = 0, g = "1", stayer = FALSE)
  typical <- design$quantile(if (startsWith(name, "Stayers") || is_normal) 0.5 else 0)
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
  rates <- list("1->2" = 0.25, "2->3" = 0.3, "3->4" = 0.3)
  rows <- simulate_panel(rates, latent_visits, 200)
  fit <- function(...) fit_latent(list(rates = rates, fit = list(...)), rows)
  larger <- if (name == "Stayers") {
    fit(time ~ 1, latent = latent_stayers("1->2"))
  } else {
    fit(time ~ z, latent = latent_normal("z"), constraint = list(z = c(1, 1, 1)))
  }
  anova(fit(time ~ 1), larger)$`Pr(>Chisq)`[2]
}

# A quarter enter at the origin, and the rest within six years if they are alive.
run_late <- function(name) {
  visits <- function(i) unique(c(0, stats::runif(1, 0, 6) * (i %% 4 > 0) + 0:4 * 1.5))
  design <- latent_designs[["Normal frailty"]]
  design$rates[] <- list(function(t) 0.3 + 0 * t)
  design$fit[[1]] <- time ~ z
  rows <- latent_rows(design, visits, 800)
  if (name == "Duration") {
    rates <- list("1->2" = 0.25, "1->3" = 0.03, "2->3" = function(t, u) 0.12 * (u + 0.5)^0.6)
    rows <- simulate_panel(rates, visits, 800, duration = "u")
    formulas <- list("1->2" = time ~ 1, "1->3" = time ~ 1, "2->3" = time ~ log(u + 0.5))
    design <- list(
      rates = rates,
      fit = list(formulas, duration = "u"),
      truth = c("2->3:log(u + 0.5)" = 0.6)
    )
  }
  rows <- rows[rows$time > 0 | rows$id %% 4 == 0, ]
  rows <- rows[rows$id %in% rows$id[!duplicated(rows$id) & rows$state < max(rows$state)], ]
  rate <- if (name == "Duration") 0.25 else 0.3
  t(sapply(list(without = NULL, with = list(time = 0, state = 1)), function(origin) {
    fit <- fit_latent(design, rows, origin = origin)
    own <- names(design$truth)
    c(
      design$truth,
      coef(fit)[own],
      exp(coef(fit)[1]) / rate,
      100 * is_within(confint(fit, own), design$truth),
      100 * fit$converged
    )
  }))
}

study_latent <- function() {
  found <- t(sapply(names(latent_designs), function(name) {
    runs <- over_seeds(2, run_latent, name, marginal_truth(latent_designs[[name]], 5))
    means <- round(c(100, 1, 100, 100, 100) * colMeans(do.call(rbind, runs)), 2)
    message(name, ": ", toString(means))
    means
  }))
  colnames(found) <- c("Best optimum", "Mean error", "Covers: latent", "intensities", "marginal")
  print_table("Latent variables:", found)
  sizes <- sapply(c("Normal frailty", "Stayers"), function(name) {
    100 * mean(unlist(over_seeds(10, run_absent, name)) < 0.05)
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
  colnames(found) <- c(
    "Truth",
    "Mean estimate",
    "Rate of 1->2 over its truth",
    "Covers, %",
    "Converged, %"
  )
  print_table("Late entry:", found)
}
