# The size of the tests of a term on all transitions, and what `select` does to a needless smooth.

term_designs <- list(
  "300, every two years" = list(n = 300, times = seq(0, 8, 2)),
  "120, yearly, with recovery" = list(n = 120, times = 0:6, more = list("2->1" = 0.2)),
  "180, entering late, seen three times" = list(n = 180, times = function(i) {
    cumsum(c(stats::runif(1, 0, 4), stats::runif(2, 1, 4)))
  })
)

# A test that is withheld rejects nothing.
rejects <- function(p) !is.na(p) & p < 0.05

# `x` has a constant effect, and `junk` and `arm` have none. `junk` is skewed.
run_terms <- function(design) {
  people <- data.frame(x = stats::rnorm(design$n), junk = stats::rgamma(design$n, 6), arm = 0:1)
  rates <- list(
    "1->2" = function(t, x) 0.1 * exp(0.1 * t + 0.4 * x),
    "1->3" = 0.04,
    "2->3" = function(t, x) 0.25 * exp(-0.2 * x)
  )
  rates <- c(rates, design$more)
  data <- simulate_panel(rates, design$times, covariates = people)
  suppressMessages(suppressWarnings({
    fit <- splinemsm(
      time ~ s(time) + x + arm,
      data,
      "id",
      "state",
      TRUE,
      transitions = names(rates)
    )
    smooth <- update(fit, . ~ . + s(junk))
    chosen <- update(smooth, select = TRUE)
    borrowing <- update(smooth, borrow = "all")
    joint <- function(fit, term) anova(fit, type = "joint")[term, "Pr(>Chisq)"]
    p <- c(
      "Joint" = joint(fit, "arm"),
      "Constant" = anova(fit, type = "constant")["x, all", "Pr(>Chisq)"],
      "Joint, of a smooth" = joint(smooth, "s(junk)"),
      "Linearity" = anova(update(fit, . ~ . + junk), smooth)[2, "Pr(>Chisq)"],
      "Equal effects" = anova(update(fit, constraint = list(arm = "all")), fit)[2, "Pr(>Chisq)"],
      "The same, with `select`" = joint(chosen, "s(junk)"),
      "Joint, borrowed" = joint(borrowing, "arm"),
      "Joint, of a borrowed smooth" = joint(borrowing, "s(junk)")
    )
    junk <- lapply(list(smooth, chosen), function(fit) {
      own <- tidy(fit, parametric = FALSE)
      own[own$variable == "s(junk)", ]
    })
    each <- vapply(junk, function(own) c(100 * mean(rejects(own$p.value)), mean(own$edf)), c(1, 1))
    names <- paste0(c("One smooth", "Its edf"), rep(c("", ", with `select`"), each = 2))
    c(100 * rejects(p), stats::setNames(c(each), names), "Any test withheld" = 100 * anyNA(p))
  }))
}

study_terms <- function() {
  found <- sapply(term_designs, function(design) mean_over(over_seeds(8, run_terms, design), c))
  print_table("True hypotheses rejected at 5%, and the edf of a needless smooth:", round(found, 2))
}
