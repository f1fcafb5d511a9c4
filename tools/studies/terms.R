# The size of the tests of a term on all transitions, and what `select` does to a needless smooth.

term_designs <- list(
  "500 subjects, yearly" = list(n = 500, times = 0:8),
  "100 subjects, yearly" = list(n = 100, times = 0:8),
  "200 subjects, seen twice" = list(n = 200, times = c(0, 3, 8)),
  "150, irregular, with recovery" = list(
    n = 150,
    times = function(i) cumsum(c(0, stats::runif(4, 0.5, 2.5))),
    more = list("2->1" = 0.3)
  )
)

# `x` has a constant effect, and `junk` and `arm` have none.
run_terms <- function(design) {
  people <- data.frame(x = stats::rnorm(design$n), junk = stats::rnorm(design$n), arm = 0:1)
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
      "`drop1()`" = drop1(fit, "arm")[2, "Pr(>Chi)"],
      "Constant" = anova(fit, type = "constant")["x, all", "Pr(>Chisq)"],
      "Joint, of a smooth" = joint(smooth, "s(junk)"),
      "The same, with `select`" = joint(chosen, "s(junk)"),
      "Joint, borrowed" = joint(borrowing, "arm"),
      "Joint, of a borrowed smooth" = joint(borrowing, "s(junk)")
    )
    junk <- lapply(list(smooth, chosen), function(fit) {
      own <- tidy(fit, parametric = FALSE)
      own[own$variable == "s(junk)", ]
    })
    each <- vapply(junk, function(own) c(100 * mean(own$p.value < 0.05), mean(own$edf)), c(1, 1))
    names <- paste0(c("One smooth", "Its edf"), rep(c("", ", with `select`"), each = 2))
    c(100 * (p < 0.05), stats::setNames(c(each), names))
  }))
}

study_terms <- function() {
  found <- sapply(term_designs, function(design) mean_over(over_seeds(4, run_terms, design), c))
  print_table("True hypotheses rejected at 5%, and the edf of a needless smooth:", round(found, 2))
}
