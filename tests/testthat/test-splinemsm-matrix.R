# Every pair of model features, with every function that takes a fit.

skip_on_cran()
skip_if_not_installed("emmeans")

pairs <- utils::combn(names(model_features), 2, simplify = FALSE)

# These keep some function or some code from being tried, so a set that has one shows only its
# pairs.
masking <- c("duration", "held", "weighted", "clustered")

# Each of these multiplies the work, so two of them are tried with nothing else. A normal
# variable costs most.
costly <- c("duration", "normal", "classes", "stayers", "origin")

# Sets of up to `size` features, among which every pair is shown.
covering_sets <- function(size) {
  if (nzchar(Sys.getenv("SPLINEMSM_EACH_PAIR"))) {
    return(pairs)
  }
  all <- do.call(rbind, pairs)
  is_refused <- vapply(pairs, refusals$splinemsm, NA)
  shown <- function(set) {
    has <- function(features) rowSums(matrix(all %in% features, ncol = 2))
    masks <- intersect(masking, set)
    is_cheap <- length(set) <= if (sum(set %in% costly) > 1) 2 else size - 2 * "normal" %in% set
    has(set) == 2 & has(masks) == length(masks) & !refusals$splinemsm(set) & is_cheap
  }
  sets <- pairs[is_refused]
  is_left <- !is_refused
  while (any(is_left)) {
    set <- all[which(is_left)[1], ]
    for (more in seq_len(size - 2)) {
      gains <- vapply(names(model_features), function(own) sum(is_left & shown(c(set, own))), 1)
      set <- union(set, if (max(gains) > sum(is_left & shown(set))) names(which.max(gains)))
    }
    is_left <- is_left & !shown(set)
    sets <- c(sets, list(set))
  }
  sets
}

# The faults of one set, as strings.
faults_of <- function(features, arguments = feature_arguments(features)) {
  withr::local_seed(1)
  outcome <- function(name, code) outcome_of(code, expected_warnings(name, features))
  delayedAssign("fit", fit_in_passing(arguments))
  found <- c(splinemsm = outcome("splinemsm", stopifnot(fit$converged) %||% coef(fit)))
  if (found == "fine") {
    found <- c(
      found,
      mapply(function(name, use) outcome(name, use(fit)), names(fit_functions), fit_functions)
    )
    found[["invariances"]] <- tryCatch(
      without_advice(broken_invariance(fit)),
      error = conditionMessage
    )
  }
  is_refused <- vapply(
    names(found),
    function(name) isTRUE((refusals[[name]] %||% isTRUE)(features)),
    NA
  )
  wrong <- found != ifelse(is_refused, "refused", "fine")
  paste0(toString(features), ": ", names(found), ": ", found)[wrong]
}

broken_invariance <- function(fit) {
  ask <- function(...) predict(fit, ..., times = 4, n.sim = 0)$estimate
  each <- matrix(ask(matrix_profiles), ncol = 2)
  visits <- first_visits(fit)
  last <- visits$id == max(visits$id)
  alone <- ask(history = visits[last, ])
  rows <- model.frame(fit)
  gaps <- c(
    "a contrast is no difference" = max(abs(
      ask(matrix_profiles[1, ], reference = matrix_profiles[2, ]) - each[, 1] + each[, 2]
    )),
    "an average is no mean" = max(abs(ask(matrix_profiles, average = TRUE) - rowMeans(each))),
    "a subject differs alone" = max(abs(alone - utils::tail(ask(history = visits), 3))),
    "the likelihood is no sum" = abs(
      sum(vapply(split(rows, rows$id %% 2), logLik, 1, object = fit)) - fit$logLik
    ) /
      100
  )
  c(names(which(gaps > 3e-4)), "fine")[1]
}

# Runs `find(features)` on sets that have every pair, and fails with the faults that it returns.
expect_no_faults <- function(find, size = 6, cores = if (.Platform$OS.type == "unix") 2 else 1) {
  found <- parallel::mclapply(covering_sets(size), find, mc.cores = cores)
  # A process that died returns nothing.
  expect_true(all(vapply(found, is.character, NA)))
  faults <- unlist(found)
  expect(length(faults) == 0, paste(faults, collapse = "\n"))
}

test_that("every function gives finite results after every pair of features, or is refused", {
  expect_no_faults(faults_of)
})

test_that("that test fails on a warning, on nothing, and on a fit that did not converge", {
  expect_equal(outcome_of(c(warn("grid", "Unexpected."), 1)), "Unexpected.")
  expect_equal(outcome_of(NULL), "it gave nothing")
  stopped <- c(feature_arguments("smooth"), iterlim = 1, iterlimsp = 1)
  expect_match(faults_of("smooth", stopped), "converge")
})

test_that("and after an intensity with nothing to estimate", {
  for (features in list("background", c("background", "duration"), "held", "outcome")) {
    arguments <- feature_arguments(features)
    arguments$formula[["1->3"]] <- if ("background" %in% features) {
      time ~ 0
    } else {
      time ~ 0 + offset(x / 5 - 2.5)
    }
    expect_equal(faults_of(features, arguments), character())
  }
})

# Each coefficient's distance from its refit to simulated data, in standard errors.
round_trip <- function(features) {
  fit <- do.call(splinemsm, feature_arguments(features))
  copies <- lapply(0:9, function(copy) {
    rows <- simulate(fit, seed = sum(match(features, names(model_features))^2) + 1e4 * copy)
    replace(rows, "id", rows["id"] + 200 * copy)
  })
  again <- update(fit, data = do.call(rbind, copies))
  # Held intensities are simulated in continuous time, and so come back a little late.
  shown <- if ("held" %in% features) c("1->2:x", "2->3:x") else tidy(fit)$term
  z <- ((coef(again) - coef(fit)) / standard_errors(again))[intersect(shown, tidy(fit)$term)]
  if (!"classes" %in% features || any(c("held", "weighted", "counted") %in% features)) {
    return(z)
  }
  # These data hardly identify the classes, so their likelihood is far from quadratic. The
  # likelihood ratio of the whole model stands in for their distances.
  ratio <- 2 * (again$logLik - c(logLik(fit, model.frame(again))))
  chance <- pchisq(ratio, again$t.edf, lower.tail = FALSE)
  c(z[!grepl("^h[|]|:h2$", names(z))], ratio = max(qnorm(chance, lower.tail = FALSE), 0))
}

test_that("simulating from a fit with any pair of features, and refitting, gives it back", {
  expect_no_faults(function(features) {
    z <- if (!refusals$splinemsm(features)) without_advice(round_trip(features)) else 0
    # Chance alone takes one of some 800 coefficients this far once in 200 runs.
    paste(toString(features), names(z), signif(z, 2))[!abs(z) < 4.5]
  })
})

test_that("every pair of features gives the same fit when its subjects are dealt out", {
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  expect_no_faults(cores = 1, function(features) {
    fit <- function(...) {
      found <- without_advice(do.call(splinemsm, c(feature_arguments(features), list(...))))
      c(found$logLik, coef(found))
    }
    gap <- if (!refusals$splinemsm(features)) max(abs(fit(workers = cluster) - fit())) else 0
    paste(toString(features), gap)[!gap < 1e-5]
  })
})
