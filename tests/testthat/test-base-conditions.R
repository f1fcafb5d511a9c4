changed <- function(column, rows, values, data = IDM_cav) {
  data[[column]][rows] <- values
  data
}

refused <- function(code, message, kind = "data") {
  testthat::expect_error(suppressMessages(code), message, class = paste0("splinemsm_error_", kind))
}

test_that("a malformed formula list is refused", {
  f <- linear_formula
  refused(fit_cav(list(f, f, 0, f, 0)), "length 5.*6 for 3 states", "formula")
  refused(fit_cav(list(f, "f")), "formula or 0", "formula")
  refused(fit_cav(list(0, 0)), "no transition", "formula")
  refused(fit_cav(list("1->2" = f, f)), "two different states", "formula")
  refused(fit_cav(list("1->2" = f, "1 -> 2" = f)), "twice", "formula")
  refused(fit_cav(~dage), "time column", "formula")
  refused(fit_cav(list(f, dage ~ 1, 0, f, 0, 0)), "same time column", "formula")
  refused(fit_cav(years ~ .), "write out its terms", "formula")
  refused(fit_cav(years ~ offset(factor(pdiag))), "offset must be numeric", "formula")
  refused(fit_cav(years ~ 0), "there is no term", "formula")
  refused(fit_cav(years ~ s(years):pdiag), "`by`", "formula")
  refused(fit_cav(years ~ s(years + dage)), "I\\(years \\+ dage\\)", "formula")
  refused(fit_cav(years ~ cut(dage, 3)), "depends on other rows", "formula")
})

test_that("a missing column is named, with its near match", {
  refused(fit_cav(years ~ Dage), "`Dage` \\(did you mean \"dage\"")
  refused(fit_cav(t ~ 1), "no column `t`")
  refused(fit_cav(years ~ s(c)), "no column `c`")
  refused(fmsm(illness_death(years ~ 1), IDM_cav, patient, state, TRUE), "no column `patient`")
  stray <- IDM_cav$dage
  refused(fit_cav(years ~ log(stray + 1)), "no column `stray`")
})

test_that("an impossible move gives subjects, the user's rows and the remedies", {
  data <- changed("state", c(5, 6), c(2, 1))[2803:1, ]
  error <- refused(
    fit_cav(data = data),
    "subject 100002, rows 2799 and 2798: state 2 at time 4, then 1"
  )
  expect_match(conditionMessage(error), "Add the transition.*`misclass`")
  expect_equal(error$rows, 2798)
  skip_if_not_installed("msm")
  refused(fit_hidden(misclass = NULL), "(\\* subject.*){5}and [0-9]+ more")
})

test_that("an id in a foreign encoding, or with a percent sign, survives in a message", {
  data <- transform(changed("state", 5:6, 2:1), PTNUM = paste0("\xe9 100%s ", PTNUM))
  refused(fit_cav(data = data), "100%s 100002, rows 5 and 6")
})

test_that("a move that is impossible across a censored row is found", {
  refused(fit_cav(data = changed("state", 4:6, c(2, -99, 1))), "rows 5 and 6: state 2 .* on row 4")
})

test_that("contradictory rows are refused", {
  refused(
    fit_cav(data = changed("years", 3, IDM_cav$years[2])),
    "two states at the same time.*rows 2 and 3"
  )
  refused(fit_cav(data = rbind(IDM_cav, changed("dage", 1, 0)[1, ])), "disagree.*rows 1 and 2804")
  refused(fit_cav(data = changed("state", 5, 3)), "after death.*subject 100002, rows 5 and 6")
  data <- data.frame(id = 1, t = 0:1, state = c(1, 3), exact = TRUE)
  refused(
    fmsm(on_each(t ~ 1, c("1->2", "2->3")), data, id, state, TRUE, living.exact = exact),
    "exactly timed transition is not allowed.*rows 1 and 2"
  )
})

test_that("an unknown state gets its near match", {
  data <- transform(IDM_cav, state = c("Well", "Ill", "Dead")[state])
  formulas <- on_each(years ~ 1, c("Well->Ill", "Well->Dead", "Ill->Dead"))
  for (slip in c("Deed", "dead")) {
    slipped <- changed("state", 7, slip, data)
    refused(fit_cav(formulas, slipped), "row 7: .*did you mean \"Dead\"")
    slipped$state <- factor(slipped$state, c("Well", "Ill", slip, "Dead"))
    refused(fit_cav(years ~ 1, slipped), "row 7: .*did you mean \"Dead\"")
  }
  refused(fit_cav(data = changed("state", 3, 99)), "row 3: \"99\".*`cens.state`")
  refused(fit_cav(data = changed("state", 3, 0)), "row 3: \"0\"")
})

test_that("infinite values and numbers read as text are refused", {
  refused(fit_cav(data = changed("dage", 9, Inf)), "`dage` has infinite.*subject 100003, row 9")
  refused(fit_cav(data = changed("years", 9, -Inf)), "`years` has infinite")
  refused(fit_cav(years ~ log(years)), "`log\\(years\\)` is infinite or undefined.*row 1")
  refused(fit_cav(data = changed("dage", 9, 1e300)), "`dage` are too large")
  refused(fit_cav(data = transform(IDM_cav, dage = dage * 1e-300)), "too small")
  commas <- function(x) sub(".", ",", x, fixed = TRUE)
  refused(
    fit_cav(data = transform(IDM_cav, years = commas(years))),
    "row 2: \"1,00.*decimal commas"
  )
  refused(fit_cav(data = transform(IDM_cav, dage = commas(dage + 0.5))), "decimal commas")
  refused(fit_cav(data = transform(IDM_cav, dage = factor(commas(dage + 0.5)))), "decimal commas")
  refused(fit_cav(data = changed("dage", 4, "n/a")), "row 4: \"n/a\"")
  expect_length(coef(fit_cav(years ~ factor(g), transform(IDM_cav, g = paste(PTNUM %% 3)))), 9)
})

test_that("too large a k names the transition", {
  formulas <- list(years ~ 1, years ~ s(pdiag, bs = "cr"), 0, years ~ 1, 0, 0)
  refused(fit_cav(formulas), "1->3, s\\(pdiag\\).*`k` is larger.*2 distinct values", "formula")
  refused(fit_cav(years ~ s(dage, k = 100)), "`k` is larger", "formula")
})

test_that("bad arguments are refused by name", {
  bad <- list(
    pmethod = "x",
    sp.method = "x",
    iterlim = 0,
    tolsp = -1,
    no_cores = 1.5,
    grid = -1,
    parallel = NA,
    params.0 = 1:3,
    sp.0 = 1,
    justComp = "x",
    knots = 1,
    initial = "estimate",
    cens.state = 1:2,
    misclass = diag(2),
    verbose = "yes"
  )
  for (name in names(bad)) {
    refused(do.call(fit_cav, bad[name]), name, "argument")
  }
  refused(fmsm(illness_death(years ~ 1), IDM_cav, PTNUM, state), "`death`", "argument")
  refused(
    fmsm(illness_death(years ~ 1), IDM_cav, PTNUM, state, death = 2),
    "transition out",
    "argument"
  )
  refused(fit_cav(cens.state = 2), "also a state", "argument")
  refused(fit_cav(weights = "years"), "change within a subject")
  refused(fit_cav(params.0 = rep(50, 12)), "overflows", "fit")
  refused(coef(fit_cav(fit = FALSE)), "not fitted", "argument")
})

test_that("bad newdata is refused, and extrapolation is flagged", {
  fit <- fit_cav(years ~ years + g, transform(IDM_cav, g = c("other", "IHD")[pdiag + 1]))
  refused(P.pred(fit, data.frame(years = 0:1)), "no column `g`", "newdata")
  refused(
    predict(fit, data.frame(g = "ihd"), 1),
    "row 1: \"ihd\" \\(did you mean \"IHD\"",
    "newdata"
  )
  refused(P.pred(fit, data.frame(years = c(0, 2, 1), g = "IHD")), "out of order.*row 3", "newdata")
  refused(Q.pred(fit, data.frame(years = c(0, NA), g = "IHD")), "missing.*row 2", "newdata")
  refused(P.pred(fit, data.frame(years = "0", g = "IHD")), "must be numeric", "newdata")
  refused(predict(fit, data.frame(g = "IHD"), 1, start = 2), "before `start`", "newdata")
  refused(predict(fit, data.frame(g = "IHD"), 1, nsim = 0), "nsim", "argument")
  outside <- "splinemsm_warning_extrapolation"
  expect_warning(predict(fit, data.frame(g = "IHD"), 30, n.sim = 0), "outside", class = outside)
  expect_warning(P.pred(fit, data.frame(years = -1:1, g = "IHD")), class = outside)
})

test_that("absurd sizes are refused before allocating", {
  refused(fit_cav(on_each(years ~ 1, paste0(1:60, "->", 2:61))), "61 states", "limit")
  refused(fit_cav(years ~ s(years, k = 1e6)), "coefficients", "limit")
  refused(fit_cav(years ~ factor(PTNUM) * factor(dage)), "coefficients", "limit")
  refused(fit_cav(grid = 1e-9), "grid steps", "limit")
  fit <- fit_cav()
  refused(P.pred(fit, IDM_cav[1:2, ], n.sim.CI = 1e9), "draws", "limit")
  refused(predict(fit, IDM_cav, times = 1:1e5 / 1e4), "rows", "limit")
  refused(predict(fit, IDM_cav[1, ], times = 1:1e5 / 1e4, interval = "draws"), "values", "limit")
})

damages <- list(
  function(x) replace(x, sample(length(x), 3, TRUE), NA),
  function(x) replace(x, sample(length(x), 1), Inf),
  function(x) replace(x, sample(length(x), 2), -99),
  function(x) replace(x, sample(length(x), 1), 1e300),
  function(x) replace(x, sample(length(x), 1), "?"),
  function(x) rep(x[1], length(x)),
  function(x) rep(NA, length(x)),
  function(x) I(as.list(x)),
  function(x) cbind(x, x),
  function(x) NULL,
  as.character,
  factor,
  sample,
  rev,
  round,
  function(x) x * 1e-300,
  function(x) x * 1e200,
  function(x) x > 1,
  function(x) -x,
  function(x) as.Date("2000-01-01") + x
)
damaged_formulas <- list(
  years ~ 1,
  linear_formula,
  paper_formula,
  years ~ s(dage, pdiag),
  years ~ te(years, dage, k = 3),
  years ~ s(dage, by = pdiag, k = 4),
  years ~ dage + I(2 * dage),
  years ~ state,
  years ~ log(dage),
  years ~ offset(dage),
  years ~ s(PTNUM, bs = "re"),
  years ~ poly(dage, 3),
  years ~ s(dage, bs = "zz"),
  years ~ nothing(dage),
  years ~ s(),
  years ~ 0 + pdiag,
  years ~ s(years, k = -2, sp = 0),
  years ~ mean(dage)
)

test_that("damaged data and formulas end in a fit or a classed error", {
  for (seed in seq_len(as.integer(Sys.getenv("SPLINEMSM_DAMAGE_CASES", "200")))) {
    withr::local_seed(seed)
    data <- head(IDM_cav, sample(c(2, 8, 60, 300), 1, prob = 1:4))
    for (column in sample(names(data), sample(0:2, 1))) {
      data[[column]] <- sample(damages, 1)[[1]](data[[column]])
    }
    outcome <- tryCatch(
      suppressMessages(withCallingHandlers(
        {
          fit <- fit_cav(
            sample(damaged_formulas, 1)[[1]],
            data,
            grid = sample(list("visits", 1), 1)[[1]],
            sp.method = sample(c("perf", "efs"), 1)
          )
          capture.output(summary(fit), conv.check(fit))
          predict(fit, n.sim = 8)
        },
        splinemsm_warning = function(w) invokeRestart("muffleWarning")
      )),
      condition = identity
    )
    handled <- inherits(outcome, c("splinemsm_prediction", "splinemsm_error")) &&
      !inherits(outcome, "splinemsm_error_internal")
    expect(handled, paste("Seed", seed, "gave:", if (!handled) conditionMessage(outcome)))
  }
})
