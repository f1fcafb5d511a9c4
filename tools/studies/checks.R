# The size and power of markov_test() and fit_test().

check_truths <- list(
  constant = list("1->2" = 0.2, "1->3" = 0.05, "2->3" = 0.2),
  smooth = list(
    "1->2" = function(t) 0.2 + 0.1 * sin(t / 2),
    "1->3" = function(t) 0.04 * exp(0.1 * t),
    "2->3" = function(t) 0.15 * exp(0.08 * t)
  ),
  # Shape 2, with the same mean stay as the constant rate.
  weibull = list("1->2" = 0.2, "1->3" = 0.05, "2->3" = function(t, u) pi / 50 * u)
)

# Under a true model visits are irregular, and one state in twenty is censored.
run_checks <- function(truth, is_smooth, is_misread = FALSE, is_true = TRUE, sites = NULL) {
  irregular <- function(i) cumsum(c(0, runif(sample(5:10, 1), 0.5, 1.5)))
  errors <- if (is_misread) rbind(c(0, 0.05, 0), c(0.1, 0, 0), 0)
  data <- simulate_panel(
    truth,
    if (is_true) irregular else 0:10,
    covariates = data.frame(x = rnorm(400)),
    misclass = errors,
    duration = "u"
  )
  data$state[is_true & data$state < 3 & data$time > 0 & runif(nrow(data)) < 0.05] <- -99
  formula <- if (is_smooth) time ~ s(time) else time ~ 1
  workers <- if (!is.null(sites)) hold_on_sites(split(data, data$id %% sites))
  rows <- if (is.null(workers)) data else on_workers("visits")
  suppressWarnings({
    fit <- splinemsm(
      formula,
      rows,
      "id",
      "state",
      TRUE,
      names(truth),
      misclass = errors,
      no_cores = 1,
      workers = workers
    )
    c(
      "markov_test()" = markov_test(fit, workers)$p.value[4],
      "fit_test()" = fit_test(fit, "x", workers)$p.value
    )
  })
}

# A cluster whose processes each have one of the `sites`. It is kept for the next replicate, and
# ends with this process.
site_cluster <- new.env()
hold_on_sites <- function(sites) {
  if (is.null(site_cluster$workers)) {
    options(socketOptions = "no-delay")
    site_cluster$workers <- parallel::makePSOCKcluster(
      length(sites),
      port = 12000 + Sys.getpid() %% 1000,
      rscript_args = c("-e", shQuote("options(socketOptions='no-delay')"))
    )
  }
  keep <- function(rows) assign("visits", rows, globalenv())[0, ]
  parallel::clusterApply(site_cluster$workers, sites, `environment<-`(keep, baseenv()))
  site_cluster$workers
}

study_checks <- function() {
  rejected <- function(multiple, ...) {
    100 * mean_over(over_seeds(multiple, run_checks, ...), function(p) p < 0.05)
  }
  table <- rbind(
    "Constant" = rejected(4, check_truths$constant, FALSE),
    "Constant, misclassified" = rejected(4, check_truths$constant, FALSE, TRUE),
    "Smooth" = rejected(4, check_truths$smooth, TRUE),
    "Smooth, misclassified" = rejected(4, check_truths$smooth, TRUE, TRUE),
    "Smooth, on three sites" = rejected(4, check_truths$smooth, TRUE, sites = 3),
    "Weibull stay, fitted as constant" = rejected(1, check_truths$weibull, FALSE, is_true = FALSE),
    "Weibull stay, fitted as smooth" = rejected(1, check_truths$weibull, TRUE, is_true = FALSE)
  )
  print_table("Rejected at the 5% level, %:", round(table, 2))
}
