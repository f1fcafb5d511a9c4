# The size of anova(small, large) with clusters and weights, where the smaller model is true.

# Centres differ in their rate of onset, and `x` is a property of the centre that has no effect.
# With `weighted`, the subjects who fall ill are sampled less often, and weighted up.
run_clusters <- function(centres, weighted) {
  centre <- sample.int(centres, 800, replace = TRUE)
  frailty <- stats::rnorm(centres, 0, if (weighted) 0 else 0.6)
  people <- data.frame(centre, frailty = frailty[centre], x = stats::rnorm(centres)[centre])
  people$z <- stats::rnorm(800)
  rates <- list("1->2" = function(t, frailty) 0.15 * exp(frailty), "1->3" = 0.04, "2->3" = 0.2)
  data <- simulate_panel(rates, 0:6, covariates = people)
  data$w <- 1 + 3 * (data$id %in% data$id[data$state == 2])
  if (weighted) {
    data <- data[stats::runif(800)[data$id] < 1 / data$w, ]
    data$w <- data$w / mean(data$w[!duplicated(data$id)])
  }
  fit <- function(formula, ...) {
    design <- if (weighted) list(weights = "w") else list(cluster = "centre")
    do.call(quiet_fit, c(list(formula, data, names(rates), ...), design))
  }
  small <- fit(time ~ 1)
  tests <- list(
    "A centre's covariate" = anova(small, fit(time ~ x)),
    "A subject's covariate" = anova(small, fit(time ~ z)),
    "A shared effect" = anova(small, fit(time ~ x, constraint = list(x = c(1, 1, 1)))),
    "A smooth" = anova(small, fit(time ~ s(z, k = 5)))
  )
  plain <- tests[[1]][2, ]
  100 *
    c(
      vapply(tests, function(test) test[2, "Pr(>Chisq)"] < 0.05, NA),
      "The first, unadjusted" = plain$Chisq * plain$Deff > stats::qchisq(0.95, plain$Df)
    )
}

study_clusters <- function() {
  cases <- list("10 centres" = 10, "20 centres" = 20, "40 centres" = 40, "Weights" = 800)
  sizes <- sapply(cases, function(centres) {
    mean_over(over_seeds(5, run_clusters, centres, centres == 800), c)
  })
  print_table("True hypotheses that anova() rejects at 5%, %:", sizes)
}
