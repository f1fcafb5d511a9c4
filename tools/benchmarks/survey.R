# Every function with its defaults, on ten real data sets. Lists the calls that take more than two
# of msm's log-linear CAV fits.

chain <- function(count) paste0(seq_len(count - 1), "->", 2:count)
both_ways <- function(count) c(chain(count), paste0(2:count, "->", seq_len(count - 1)))

# From a row for each subject, whose times of illness and of death each have a status.
illness_death <- function(people, id, ill, died, scale, covariate) {
  at <- function(columns, status) ifelse(people[[columns[2]]] == status, people[[columns[1]]], NA)
  times <- data.frame(ill = at(ill, 1), died = at(died, 1), seen = at(died, 0)) / scale
  people <- data.frame(id = people[[id]], people[covariate], times)
  states <- list("1" = 0, "2" = "ill", "3" = "died", "-99" = "seen")
  data <- quietly(visits_from_columns(people, "id", states, TRUE))
  f <- reformulate(c("s(time)", covariate), "time")
  function() splinemsm(f, data, "id", "state", TRUE, cav_moves, living.exact = "exact")
}

studies <- list(
  IDM_cav = recommended,
  cav = function() splinemsm(years ~ s(years) + sex, msm::cav, "PTNUM", "state", TRUE, recovery),
  psor = function() {
    splinemsm(months ~ s(months) + ollwsdrt, msm::psor, "ptnum", "state", FALSE, chain(4))
  },
  bos = function() {
    moves <- c(chain(5), "1->5", "2->5", "3->5")
    splinemsm(time ~ s(time), msm::bos, "ptnum", "state", TRUE, moves)
  },
  aneur = function() splinemsm(age ~ s(age), msm::aneur, "ptnum", "state", FALSE, both_ways(4)),
  fev = function() {
    splinemsm(days ~ 1, lungs, "ptnum", "state", TRUE, cav_moves, outcome = fev ~ acute)
  },
  pbcseq = fit_liver,
  mgus2 = illness_death(
    survival::mgus2,
    "id",
    c("ptime", "pstat"),
    c("futime", "death"),
    12,
    "sex"
  ),
  rotterdam = illness_death(
    subset(survival::rotterdam, rtime <= dtime),
    "pid",
    c("rtime", "recur"),
    c("dtime", "death"),
    365.25,
    "nodes"
  ),
  myeloid = illness_death(
    transform(survival::myeloid, relapsed = as.numeric(!is.na(rltime))),
    "id",
    c("rltime", "relapsed"),
    c("futime", "death"),
    365.25,
    "trt"
  )
)

one_profile <- function(fit) model.frame(fit)[1, -(1:3), drop = FALSE]
ask_one <- function(...) function(fit) predict(fit, one_profile(fit), ...)
course <- function(fit) model.frame(fit)[1:2, ]
calls <- list(
  summary = function(fit) capture.output(summary(fit), conv.check(fit)),
  tables = function(fit) list(tidy(fit), glance(fit), anova(fit), confint(fit)),
  plot = plot,
  predict = ask_one(),
  `predict for everyone` = predict,
  `an average` = function(fit) predict(fit, average = TRUE),
  intensities = ask_one(type = "intensity"),
  stays = ask_one(type = "stay"),
  ever = ask_one(type = "ever"),
  entries = ask_one(type = "entries"),
  `a lifetime` = ask_one(Inf, extrapolate = "constant"),
  passage = function(fit) passage(fit, one_profile(fit)),
  P.pred = function(fit) list(P.pred(fit, course(fit)), Q.pred(fit, course(fit))),
  decode = decode,
  simulate = simulate,
  residuals = residuals,
  prevalence = prevalence,
  fit_test = fit_test,
  markov_test = markov_test,
  cross_validate = cross_validate,
  bootstrap = bootstrap,
  sample_posterior = sample_posterior
)

# Calls are stopped after so many units.
patience <- 8
units_of <- function(call, fit, unit) {
  setTimeLimit(elapsed = patience * unit)
  on.exit(setTimeLimit())
  stopped <- function(e) if (grepl("time limit", conditionMessage(e))) Inf else stop(e)
  tryCatch(timed(function() quietly(call(fit)))$seconds / unit, error = stopped)
}

grDevices::pdf(NULL)
set.seed(1)
units <- vapply(studies, FUN.VALUE = numeric(1 + length(calls)), function(study) {
  unit <- timed(fit_msm)$seconds
  fit <- timed(function() quietly(study()))
  c(fit = fit$seconds / unit, vapply(calls, units_of, 1, fit$value, unit))
})
for (name in rownames(units)[rowSums(units > 2) > 0]) {
  slow <- which(units[name, ] > 2)
  shown <- ifelse(
    is.finite(units[name, slow]),
    signif(units[name, slow], 2),
    paste("over", patience)
  )
  add_note("Over 2 units, %s: %s.", name, toString(paste(names(slow), shown)))
}
add_note("Of %s calls on real data, %s took at most 2 units.", length(units), sum(units <= 2))
