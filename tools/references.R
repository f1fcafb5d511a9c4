# Rscript tools/references.R: recomputes the reference values in the tests that no other package
# gives, without splinemsm. It takes a few minutes, and needs msm and survival for their data.

load("data/IDM_cav.rda")
fixture <- function(name) read.csv(file.path("tests", "testthat", "fixtures", name))

# Prints the maximum of a log-likelihood, and its place.
maximise <- function(name, log_likelihood, start) {
  control <- list(iter.max = 1000, eval.max = 2000, rel.tol = 1e-12)
  best <- nlminb(start, function(b) -log_likelihood(b), control = control)
  cat(sprintf("%s: %.5f\n", name, -best$objective))
  writeLines(strwrap(paste(round(best$par, 4), collapse = " "), indent = 2, exdent = 2))
}

# Progressive disease, by tanh-sinh quadrature over the unseen times of entry ---------------------

steps <- seq(-3, 3, 1 / 8)
nodes <- plogis(pi * sinh(steps))
node_weights <- pi * cosh(steps) * nodes * rev(nodes) / 8

# For each subject: when their follow-up `end`s, whether they `died`, their `last` living state, and
# the times `after` and `before` which they entered a later living state.
progression <- function(rows, dead) {
  summarise <- function(own) {
    alive <- own[own$state < dead, ]
    end <- max(own$years)
    later <- 2:(dead - 1)
    c(
      end = end,
      died = any(own$state == dead),
      last = max(alive$state),
      after = vapply(later, function(state) max(alive$years[alive$state < state]), 1),
      before = vapply(later, function(state) min(alive$years[alive$state >= state], end), 1),
      dage = own$dage[1],
      pdiag = if (is.numeric(own$pdiag)) own$pdiag[1]
    )
  }
  as.data.frame(do.call(rbind, lapply(split(rows, rows$PTNUM), summarise)))
}

# Each gives an intensity and its integral from 0, for a log level `a` and a slope `b`.
weibull <- function(a, b) {
  list(rate = function(t) exp(a) * t^b, total = function(t) exp(a) * t^(b + 1) / (b + 1))
}
gompertz <- function(a, b) {
  list(rate = function(t) exp(a + b * t), total = function(t) exp(a) * expm1(b * t) / b)
}

# The illness-death model. With `resets`, the clock of 2->3 starts at the onset.
cav <- progression(IDM_cav, 3)
illness_death <- function(shape, has_covariates, resets = FALSE) {
  function(b) {
    b <- matrix(b, ncol = 3)
    q <- lapply(1:3, function(k) {
      shape(b[1, k] + if (has_covariates) b[3, k] * cav$dage + b[4, k] * cav$pdiag else 0, b[2, k])
    })
    well <- function(t) exp(-q[[1]]$total(t) - q[[2]]$total(t))
    width <- cav$before - cav$after
    onset <- cav$after + outer(width, nodes)
    stay <- pmax(cav$end - cav$before + outer(width, rev(nodes)), 1e-15)
    ill <- if (resets) {
      exp(-q[[3]]$total(stay)) * q[[3]]$rate(stay)^cav$died
    } else {
      exp(q[[3]]$total(onset) - q[[3]]$total(cav$end)) * q[[3]]$rate(cav$end)^cav$died
    }
    through <- width * drop((well(onset) * q[[1]]$rate(onset) * ill) %*% node_weights)
    sum(log(through + (cav$last == 1) * well(cav$end) * q[[2]]$rate(cav$end)^cav$died))
  }
}
maximise("CAV, Gompertz", illness_death(gompertz, FALSE), rep(c(-2.5, 0.1), 3))
start <- rep(c(-2.5, 0.1, 0, 0), 3)
maximise("CAV, Gompertz with covariates", illness_death(gompertz, TRUE), start)
maximise("CAV, Weibull in time", illness_death(weibull, TRUE), start)
maximise("CAV, Weibull stays", illness_death(weibull, TRUE, resets = TRUE), start)

# Three living states, with Weibull stays at given coefficients.
local({
  rows <- subset(msm::cav, !is.na(pdiag))
  people <- progression(subset(rows, !PTNUM %in% PTNUM[state != statemax]), 4)
  onward <- list(weibull(-3, 0.4), weibull(-1.1, 0.2), weibull(-Inf, 0))
  death <- list(weibull(-3.1, -0.3), weibull(-2.8, 0.5), weibull(-1, -0.25))
  # The likelihood of the rest of a subject's history, after they enter a `state`.
  rest <- function(entry, state, own) {
    stays <- function(u) exp(-onward[[state]]$total(u) - death[[state]]$total(u))
    left <- max(own$end - entry, 1e-15)
    ends <- if (state >= own$last) stays(left) * death[[state]]$rate(left)^own$died else 0
    first <- max(own[[paste0("after", state)]], entry)
    width <- own[[paste0("before", state)]] - first
    if (!isTRUE(width > 0)) {
      return(ends)
    }
    u <- first - entry + width * nodes
    later <- vapply(entry + u, rest, 1, state + 1, own)
    ends + width * sum(node_weights * stays(u) * onward[[state]]$rate(u) * later)
  }
  each <- vapply(split(people, seq_len(nrow(people))), rest, 1, entry = 0, state = 1)
  cat(sprintf("CAV, four states: %.5f\n", sum(log(each))))
})

# Intensities that are constant between rows, by uniformisation ------------------------------------

# Each interval of some `rows`, with the covariates at its start.
intervals <- function(rows, id, time) {
  first <- which(duplicated(rows[[id]], fromLast = TRUE))
  gaps <- diff(rows[[time]])[first]
  cbind(rows[first, ], subject = rows[[id]][first], gap = gaps, to = rows$state[first + 1])
}

# The likelihood of each of the `spans`, from its row of `rates` for the `moves`. A state that is
# `dead` is entered at a known time, and the code -99 means any other. `leaks` are further rates of
# leaving each state.
chances <- function(spans, moves, rates, dead = NULL, leaks = 0) {
  ends <- matrix(as.integer(unlist(strsplit(moves, "->"))), ncol = 2, byrow = TRUE)
  states <- diag(max(ends))
  rates <- matrix(rates, nrow(spans), length(moves), byrow = !is.matrix(rates))
  exits <- t(t(rates %*% states[ends[, 1], ]) + leaks)
  top <- do.call(pmax, as.data.frame(exits)) + 1e-9
  events <- top * spans$gap
  after <- states[spans$state, ]
  total <- dpois(0, events) * after
  for (n in seq_len(qpois(1e-14, min(max(events), 3000), lower.tail = FALSE))) {
    after <- after + ((after[, ends[, 1]] * rates) %*% states[ends[, 2], ] - after * exits) / top
    total <- total + dpois(n, events) * after
  }
  deaths <- rowSums((total[, ends[, 1]] * rates)[, ends[, 2] %in% dead, drop = FALSE])
  seen <- total[cbind(seq_along(top), pmax(spans$to, 1))]
  alive <- rowSums(total[, setdiff(seq_len(max(ends)), dead)])
  ifelse(spans$to %in% dead, deaths, ifelse(spans$to == -99, alive, seen))
}

moves <- c("1->2", "1->5", "2->1", "2->3", "2->5", "3->2", "3->4", "3->5", "4->3", "4->5")
for (file in c("ageing.csv", "ageing-sparse.csv")) {
  spans <- intervals(fixture(file), "id", "t")
  for (terms in list(~1, ~ scale(t) + sex + edu)) {
    design <- model.matrix(terms, spans)
    value <- function(b) sum(log(chances(spans, moves, exp(design %*% matrix(b, ncol = 10)), 5)))
    maximise(paste(file, deparse(terms)), value, rep(c(-2.5, numeric(ncol(design) - 1)), 10))
  }
}

local({
  rows <- fixture("clinic.csv")
  spans <- intervals(rows, "id", "t")
  is_unplanned <- (!rows$planned & rows$state %in% 1:2)[duplicated(rows$id)]
  moves <- c("1->2", "1->3", "2->1", "2->3")
  maximise("Clinic", function(b) sum(log(chances(spans, moves, exp(b), 3))), rep(-1.5, 4))
  maximise("Clinic, with rates of visits", start = rep(-1.5, 6), function(b) {
    sum(
      log(chances(spans, moves, exp(b[1:4]), 3, c(exp(b[5:6]), 0))),
      b[4 + spans$to[is_unplanned]]
    )
  })
})

# Late entry: from state 1 at time 0, given survival to the first row after year 3.
local({
  rows <- subset(IDM_cav, years > 3)
  rows <- rows[rows$PTNUM %in% rows$PTNUM[duplicated(rows$PTNUM)], ]
  entries <- with(rows[!duplicated(rows$PTNUM), ], data.frame(state = 1, gap = years, to = state))
  spans <- rbind(intervals(rows, "PTNUM", "years")[names(entries)], entries)
  maximise("CAV after year 3, with an origin", start = rep(-2.5, 3), function(b) {
    value <- function(spans) sum(log(chances(spans, c("1->2", "1->3", "2->3"), exp(b), 3)))
    value(spans) - value(transform(entries, to = -99))
  })
})

local({
  spans <- intervals(transform(msm::cav, state = c(1, 2, 2, 3)[state]), "PTNUM", "years")
  value <- function(b) sum(log(chances(spans, c("1->2", "1->3", "2->1", "2->3"), exp(b), 3)))
  maximise("CAV with recovery, and a loading of zero", value, rep(-2, 4))
})

# Latent variables ---------------------------------------------------------------------------------

# Each patient's likelihood in the psoriasis data, from the eigenvectors of the generator.
psor <- intervals(msm::psor, "ptnum", "months")
psor_chances <- function(logs) {
  generator <- diag(c(-exp(logs), 0))
  generator[cbind(1:3, 2:4)] <- exp(logs)
  spectrum <- eigen(generator)
  terms <- spectrum$vectors[psor$state, ] * t(solve(spectrum$vectors))[psor$to, ]
  each <- rowSums(terms * exp(outer(psor$gap, spectrum$values)))
  exp(rowsum(log(pmax(each, 1e-300)), psor$subject))
}
over_normal <- function(levels, loadings) {
  z <- seq(-7, 7, 0.25)
  sum(log(sapply(z, function(z) psor_chances(levels + loadings * z)) %*% (dnorm(z) * 0.25)))
}
start <- c(-2.4, -1.9, -1.3)
maximise("psor, a shared frailty", function(b) over_normal(b[1:3], b[4]), c(start, 1))
maximise("psor, a loading for each", function(b) over_normal(b[1:3], b[4:6]), c(start, 1, 1, 1))
maximise("psor, two classes", start = c(start, 2, -2), function(b) {
  sum(log(plogis(-b[5]) * psor_chances(b[1:3]) + plogis(b[5]) * psor_chances(b[1:3] + b[4])))
})
maximise("psor, stayers", start = c(start, -1), function(b) {
  never_moved <- rowsum(as.numeric(psor$state != psor$to), psor$subject) == 0
  sum(log(plogis(-b[4]) * psor_chances(b[1:3]) + plogis(b[4]) * never_moved))
})

# Survival times -----------------------------------------------------------------------------------

with(subset(survival::colon, etype == 1), {
  maximise("colon, a cured share", start = c(-0.5, 0.1, 0), function(b) {
    q <- weibull(b[1], b[2])
    uncured <- exp(-q$total(time / 365.25)) * q$rate(time / 365.25)^status
    sum(log(plogis(-b[3]) * uncured + plogis(b[3]) * (status == 0)))
  })
})
with(survival::mgus2, {
  background <- gompertz(-10 + 0.09 * age, 0.09)
  years <- futime / 12
  maximise("mgus2, over a background", start = c(-4, 0), function(b) {
    excess <- exp(b[1] + b[2] * (sex == "M"))
    sum(death * log(excess + background$rate(years)) - excess * years - background$total(years))
  })
})
