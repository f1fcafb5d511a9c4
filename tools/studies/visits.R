# Visits that depend on health: by the model's own scheme, and by others.

visit_truth <- c("1->2" = 0.15, "1->3" = 0.04, "2->3" = 0.25)
visit_plan <- seq(2, 10, 2)

# Each gives one subject's `planned` and `unplanned` visits, from their time of `onset`.
visit_schemes <- local({
  arrivals <- function(rate, from, to) {
    from + (to - from) * stats::runif(stats::rpois(1, rate * max(to - from, 0)))
  }
  own_pace <- function(onset) c(arrivals(0.3, 0, min(onset, 10)), arrivals(1.2, onset, 10))
  soon <- function(share) {
    function(onset) {
      list(planned = visit_plan, unplanned = (onset + stats::rexp(1, 4))[stats::runif(1) < share])
    }
  }
  list(
    "More often when ill" = function(onset) list(planned = visit_plan, unplanned = own_pace(onset)),
    "The same, with none planned" = function(onset) list(unplanned = own_pace(onset)),
    "Recalled early once seen ill" = function(onset) {
      list(planned = c(visit_plan, visit_plan[visit_plan > onset] + 1))
    },
    "30% come soon after onset" = soon(0.3),
    "All come soon after onset" = soon(1),
    "The well skip half" = function(onset) {
      list(
        unplanned = visit_plan[visit_plan > onset | stats::runif(length(visit_plan)) < 0.5] - 0.01
      )
    }
  )
})

# Death is exact, and a survivor's follow-up ends at year 10.
visited_subject <- function(id, scheme) {
  leaves <- stats::rexp(1, sum(visit_truth[1:2]))
  onset <- if (stats::runif(1) < proportions(visit_truth[1:2])[1]) leaves else Inf
  death <- leaves + if (is.finite(onset)) stats::rexp(1, visit_truth[3]) else 0
  visits <- scheme(onset)
  time <- c(0, visits$planned, visits$unplanned)
  planned <- seq_along(time) <= 1 + length(visits$planned)
  rows <- cbind(id, time, state = 1 + (time > onset), planned)[time < death & time <= 10, ]
  end <- if (death < 10) {
    c(id, death, 3, 1)
  } else if (!10 %in% time) {
    c(id, 10, -99, 1)
  }
  rbind(rows, end)
}

# For each fit: whether it converged, and each log intensity's error and whether it is covered.
run_visits <- function(name) {
  data <- as.data.frame(do.call(rbind, lapply(1:500, visited_subject, visit_schemes[[name]])))
  fit <- function(data, ...) {
    formulas <- lapply(visit_truth, function(rate) time ~ 1)
    fit <- suppressMessages(suppressWarnings(splinemsm(formulas, data, "id", "state", TRUE, ...)))
    limits <- confint(fit)[1:3, ] - log(visit_truth)
    c(fit$converged, coef(fit)[1:3] - log(visit_truth), limits[, 1] < 0 & limits[, 2] > 0)
  }
  # Someone who does not know that the recalls were planned would call them unplanned.
  data$planned <- data$planned == 1 & (data$time %in% c(0, visit_plan) | data$state == 3)
  data$seen <- data$state == 2
  seeking <- function(ill) visit_process(list("1" = ~1, "2" = ill), "planned")
  rbind(
    plain = fit(data),
    "~ 1" = fit(data, visits = seeking(~1)),
    "~ seen" = if (grepl("Recalled", name)) fit(data, visits = seeking(~seen)),
    "~ s(u)" = if (grepl("soon", name)) fit(data, duration = "u", visits = seeking(~ s(u)))
  )
}

study_visits <- function() {
  found <- lapply(names(visit_schemes), function(name) {
    runs <- over_seeds(if (grepl("soon", name)) 2 else 10, run_visits, name)
    means <- Reduce(`+`, runs) / length(runs)
    shown <- cbind(100 * means[, 1], round(exp(means[, 2:4]), 2), 100 * means[, 5:7])
    `rownames<-`(shown, paste0(name, ": ", rownames(means)))
  })
  found <- do.call(rbind, found)
  colnames(found) <- c(
    "Converged, %",
    paste(names(visit_truth), rep(c("ratio", "covers"), each = 3))
  )
  print_table("Estimates over the truth, and their coverage:", found)
}
