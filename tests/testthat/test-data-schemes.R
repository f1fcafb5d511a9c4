test_that("a censoring code at the end of exact follow-up is no move", {
  withr::local_seed(1)
  ill <- rexp(2000, 0.5)
  dead <- ill + rexp(2000, 0.5)
  end <- runif(2000, 0, 2)
  rows <- function(t, state) data.frame(id = 1:2000, t, state, exact = TRUE)
  data <- rbind(
    rows(0, 1),
    rows(ill, 2)[ill < end, ],
    rows(pmin(dead, end), ifelse(dead < end, 3, -99))
  )
  fit <- fmsm(t ~ 1, data, id, state, TRUE, living.exact = exact, transitions = c("1->2", "2->3"))
  expect_near(exp(coef(fit)[1]), sum(ill < end) / sum(pmin(ill, end)), 1e-7)
})

test_that("the unit of time changes no estimate, for any mixture of schemes", {
  moves <- c("1->2", "1->4", "2->1", "2->3", "2->4", "3->2", "3->4", "1->3", "3->1")
  errors <- rbind(c(0, 0.1, 0, 0), c(0.1, 0, 0.1, 0), c(0, 0.1, 0, 0), 0)
  settings <- expand.grid(
    exact = c(0, 0.5, 1),
    censored = c(0, 0.3),
    hidden = c(FALSE, TRUE),
    death = c(FALSE, TRUE)
  )
  for (case in seq_len(nrow(settings))) {
    withr::local_seed(case)
    setting <- settings[case, ]
    misclass <- if (setting$hidden) errors
    data <- simulate_panel(
      on_each(0.2, moves),
      0:4,
      60,
      death = setting$death,
      misclass = misclass,
      exact = setting$exact > 0
    )
    data$exact <- runif(nrow(data)) < setting$exact
    data$right <- runif(nrow(data)) < 0.2 & data$state == (data$true_state %||% 0)
    masked <- runif(nrow(data)) < setting$censored & data$state < 4
    data$state[masked] <- ifelse(data$state[masked] == 1, 99, 98)
    run <- function(unit) {
      suppressMessages(splinemsm(
        time ~ time,
        transform(data, time = time * unit),
        id,
        state,
        setting$death,
        moves,
        cens.state = list("99" = 1:2, "98" = 2:3),
        living.exact = exact,
        misclass = misclass,
        true.state = if (setting$hidden) "right"
      ))
    }
    expect_near(point(run(365), times = 730), point(run(1), times = 2), 1e-5)
  }
})

test_that("an exact state after a censored one that includes it is no move, with a message", {
  data <- data.frame(
    id = rep(1:2, each = 3),
    t = 0:2,
    state = c(1, -99, 2, 1, 2, 3),
    exact = c(FALSE, FALSE, TRUE)
  )
  expect_message(
    splinemsm(t ~ 1, data, id, state, TRUE, cav_moves, living.exact = exact),
    "row 3",
    class = "splinemsm_message_exact"
  )
})
