# Chains of three to five hidden states, whose means need not rise along the chain.

# For states at `levels` that are about one standard deviation for each unit: the `family`, and a
# function to `draw` measurements.
chain_families <- list(
  gaussian = list(family = gaussian(), draw = function(levels) rnorm(length(levels), levels)),
  poisson = list(family = poisson(), draw = function(levels) {
    rpois(length(levels), (1 + levels / 2)^2)
  }),
  Gamma = list(family = Gamma("log"), draw = function(levels) {
    rgamma(length(levels), 9, 9 / exp(levels / 3))
  }),
  nb = list(family = mgcv::nb(), draw = function(levels) {
    rnbinom(length(levels), 8, mu = 3 * exp(levels / 2))
  }),
  scat = list(family = mgcv::scat(), draw = function(levels) levels + 0.8 * rt(length(levels), 5))
)

draw_chain <- function() {
  count <- sample(3:5, 1)
  design <- list(
    states = count,
    family = sample(names(chain_families), 1),
    gap = sample(c(2, 3, 6), 1),
    death = runif(1) < 0.5,
    recovery = runif(1) < 0.7,
    monotone = runif(1) < 0.5,
    outcomes = sample(c(1, 1, 2), 1)
  )
  moves <- c(
    paste0(2:count - 1, "->", 2:count),
    if (design$recovery) paste0(2:count, "->", 2:count - 1)
  )
  rates <- setNames(runif(length(moves), 0.08, 0.3), moves)
  if (design$death) {
    rates[paste0(1:count, "->", count + 1)] <- runif(count, 0.01, 0.06)
  }
  first <- sample(count, 150, TRUE, sample(c(0.3, 1), 1)^(1:count))
  data <- simulate_panel(as.list(rates), 0:12, 150, initial = first, death = design$death)
  if (!design$death && !design$recovery) {
    # The last state is absorbing, but is still measured.
    data <- merge(expand.grid(time = 0:12, id = 1:150), data, all.x = TRUE)
    data$state[is.na(data$state)] <- count
  }
  alive <- data$state <= count
  names <- paste0("y", seq_len(design$outcomes))
  for (name in names) {
    levels <- design$gap / sqrt(design$outcomes) * (if (design$monotone) 1:count else sample(count))
    data[alive, name] <- chain_families[[design$family]]$draw(
      levels[data$state[alive]] - min(levels)
    )
  }
  data$hidden <- ifelse(alive, -99, data$state)
  outcome <- lapply(names, reformulate, termlabels = "1")
  list(design = design, data = data, transitions = names(rates), outcome = outcome)
}

run_chain <- function() {
  chain <- draw_chain()
  fit <- function(column, ...) {
    suppressMessages(suppressWarnings(splinemsm(
      time ~ 1,
      chain$data,
      "id",
      column,
      chain$design$death,
      chain$transitions,
      outcome = chain$outcome,
      family = chain_families[[chain$design$family]]$family,
      no_cores = 1,
      ...
    )))
  }
  found <- fit("hidden")
  # A search from the fit that is told the true states finds the optimum that is wanted.
  told <- coef(fit("state"))
  best <- fit("hidden", params.0 = replace(0 * coef(found), names(told), told))
  data.frame(chain$design, converged = found$converged, shortfall = best$logLik - found$logLik)
}

study_chains <- function() {
  runs <- do.call(rbind, over_seeds(2, run_chain))
  shares <- function(own) {
    c(
      "Chains" = nrow(own),
      "Converged, %" = 100 * mean(own$converged),
      "At the best optimum, %" = 100 * mean(own$shortfall < 1)
    )
  }
  parts <- c(split(runs, paste("Means", runs$gap, "standard deviations apart")), All = list(runs))
  print_table("Chains of hidden states:", round(t(sapply(parts, shares)), 1))
}
