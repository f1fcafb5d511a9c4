# Lifetimes from trials that are cut at five years, over the population's mortality.

# The effect of treatment on onset lasts for the trial, and is gone by year ten.
waned <- function(trt, t) trt * pmin(1, pmax(0, 2 - t / 5))

# The true rate of onset, and excess rates of death when well and ill, with the formulas for them.
lifetime_designs <- local({
  falling <- list(
    onset = function(t) 0.3 * exp(-0.4 * t),
    well = 0,
    ill = function(u) 0.3 + 0 * u,
    formulas = c(time ~ time + trt, time ~ 0, time ~ 1),
    subjects = 500,
    exact = FALSE,
    extrapolate = "model"
  )
  list(
    "Exact times" = modifyList(falling, list(exact = TRUE)),
    "Yearly visits" = falling,
    "100 subjects" = modifyList(falling, list(subjects = 100)),
    "A small excess" = replace(
      falling,
      c("well", "formulas"),
      list(0.01, c(time ~ time + trt, time ~ 1, time ~ 1))
    ),
    "A needless excess" = replace(
      falling,
      "formulas",
      list(c(time ~ time + trt, time ~ 1, time ~ 1))
    ),
    "Smooths, held" = replace(
      falling,
      c("onset", "formulas", "extrapolate"),
      list(
        function(t) 0.05 + 0.3 * exp(-t),
        c(time ~ s(time) + trt, time ~ 0, time ~ s(time)),
        "constant"
      )
    ),
    "A duration" = replace(
      falling,
      c("ill", "formulas"),
      list(function(u) 0.6 / sqrt(u + 1), c(time ~ time + trt, time ~ 0, time ~ log(u + 1)))
    )
  )
})

# Years alive and discounted QALYs of a man of 60, by the midpoint rule over the time of onset.
true_lifetime <- function(design, trt, us, step = 0.02) {
  t <- seq(step / 2, 60, step)
  lasting <- function(rates) exp(-step * (cumsum(rates) - rates / 2))
  onset <- design$onset(t) * exp(-0.5 * waned(trt, t))
  well <- lasting(onset + design$well)
  staying <- c(0.5, exp(-step * cumsum(design$ill(t))))
  ill <- step * vapply(seq_along(t), function(i) sum((well * onset)[i:1] * staying[1:i]), 1)
  alive <- step * lasting(us(60 + t, "male", 2000 + t))
  c(sum(alive * (well + ill)), sum(alive * 1.035^-t * (well * (0.83 - 0.002 * t) + ill * 0.6)))
}

run_lifetime <- function(design, us) {
  n <- design$subjects
  people <- data.frame(
    age = stats::runif(n, 45, 80),
    sex = c("male", "female"),
    trt = rep(0:1, each = n / 2)
  )
  people$year <- stats::runif(n, 1998, 2002)
  rates <- list(
    "1->2" = function(t, trt) design$onset(t) * exp(-0.5 * trt),
    "1->3" = function(t, age, sex, year) design$well + us(age + t, sex, year + t),
    "2->3" = function(t, u, age, sex, year) design$ill(u) + us(age + t, sex, year + t)
  )
  data <- simulate_panel(rates, 0:5, covariates = people, exact = design$exact, duration = "u")
  man <- data.frame(age = 60, sex = "male", year = 2000, trt = 0:1)
  quietly <- function(code) suppressMessages(suppressWarnings(code))
  formulas <- stats::setNames(design$formulas, names(rates))
  fit <- quietly(splinemsm(
    formulas,
    data,
    "id",
    "state",
    TRUE,
    living.exact = if (design$exact) "exact",
    duration = "u",
    background = ~ us(age + time, sex, year + time)
  ))
  ask <- function(...) {
    quietly(predict(
      fit,
      ...,
      times = Inf,
      type = "stay",
      from = 1,
      extrapolate = design$extrapolate
    ))
  }
  found <- rbind(
    ask(man[1, ], to = list(alive = 1:2)),
    ask(
      man[2, ],
      reference = man[1, ],
      to = list(qaly = list("1" = ~ 0.95 - 0.002 * (age + time), "2" = 0.6)),
      discount = log(1.035),
      scenario = scenario(list(trt = ~ waned(trt, time)))
    )
  )
  cbind(found[c("estimate", "lower", "upper")], converged = fit$converged)
}

study_lifetimes <- function() {
  us <- splinemsm::life_table(survival::survexp.us)
  found <- vapply(lifetime_designs, FUN.VALUE = numeric(7), function(design) {
    arms <- vapply(0:1, true_lifetime, c(0, 0), design = design, us = us)
    truth <- c(arms[1, 1], arms[2, 2] - arms[2, 1])
    runs <- over_seeds(4, run_lifetime, design, us)
    bias <- 100 * (mean_over(runs, function(run) run$estimate) / truth - 1)
    covers <- 100 * mean_over(runs, function(run) run$lower < truth & truth < run$upper)
    c(100 * mean_over(runs, function(run) run$converged[1]), rbind(truth, bias, covers))
  })
  rownames(found) <- c(
    "Converged, %",
    paste0(rep(c("Years", "Gain"), each = 3), c("", ": bias, %", ": covers, %"))
  )
  print_table("Life expectancy, and the gain in QALYs with waning:", round(t(found), 2))
}
