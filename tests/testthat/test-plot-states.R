test_that("expected pairs are those of the sum over every hidden path", {
  arguments <- feature_arguments("misclassified")
  arguments$formula[] <- list(time ~ 1)
  fit <- without_advice(do.call(splinemsm, replace(arguments, "death", FALSE)))
  errors <- average_errors(fit)
  by_paths <- lapply(split(matrix_visits, matrix_visits$id), function(own) {
    steps <- diff(own$time)
    paths <- as.matrix(expand.grid(c(own$state[1], rep(list(1:3), length(steps)))))
    moves <- lapply(steps, function(t) {
      matrix(predict(fit, matrix_profiles[1, ], t, n.sim = 0)$estimate, 3, byrow = TRUE)
    })
    chance <- apply(paths, 1, function(path) {
      prod(
        mapply(`[`, moves, head(path, -1), path[-1]),
        errors[cbind(path, own$state)[-1, , drop = FALSE]]
      )
    })
    tapply(
      rep(proportions(chance), length(steps)),
      list(factor(paths[, -ncol(paths)], 1:3), factor(paths[, -1], 1:3)),
      sum,
      default = 0
    )
  })
  found <- drawn(plot(fit, "states"))
  expect_near(found$expected, Reduce(`+`, by_paths)[cbind(found$from, found$to)], 1e-3)
})

test_that("states follow the flow, and no arrow crosses a box", {
  moves <- list(
    from = c(1, 1, 2, 2, 2, 3, 4, 4, 5, 6, 1, 1:6),
    to = c(2, 3, 3, 4, 1, 5, 5, 6, 6, 7, 5, rep(8, 6))
  )
  places <- state_places(list(states = 1:8, transitions = moves, absorbing = 7:8))
  expect_equal(places[1:7, 1], c(0, 1, 2, 2, 3, 4, 5))
  expect_lt(places[8, 2], min(places[1:7, 2]))
  centres <- c((places + rep(c(0.5, 2), each = 8)) %*% c(1.2, 1.2i))
  for (k in seq_along(moves$from)) {
    path <- arrow_path(moves$from[k], moves$to[k], centres, 0.3 + 0.15i, 7.2 + 4i, FALSE)
    expect_gt(min(clearance(path, centres, 0.3 + 0.15i)), 0.03)
  }
})

test_that("the user may place the states", {
  process <- list(states = c("well", "ill"))
  expect_equal(state_places(process, list(ill = 1:2, well = c(0, 0))), rbind(0, 1:2))
  for (wrong in list(
    list(well = 1:2),
    list(well = 1:2, ill = 1:2),
    list(well = 1:2, il = 2:3),
    "a"
  )) {
    expect_error(state_places(process, wrong), "each state", class = "splinemsm_error_argument")
  }
  expect_equal(nrow(drawn(plot(best_cav(linear_formula), "states", places = cbind(0, 1:3)))), 6)
})

test_that("many profiles are drawn as their mean, and titles say what a facet shows", {
  fit <- best_cav(linear_formula)
  curves <- prediction_curves(predict(fit, times = 1:2, from = 1, n.sim = 0), NULL, NULL)
  expect_near(
    curves$rows$estimate,
    predict(fit, times = 1:2, from = 1, average = TRUE)$estimate,
    1e-4
  )
  expect_equal(levels(curves$rows$series), "Mean and middle 90% of 614 profiles")
  expect_equal(levels(curves$rows$title)[2], "In state 2, from state 1")
  along <- predict(fit, data.frame(dage = 20:40, pdiag = 1), 5, from = 1)
  expect_equal(prediction_curves(along, NULL, NULL)$axes$ylab, "Probability at years 5")
  expect_equal(contour_levels(c(0.3, 30), TRUE), c(0.2, 0.5, 1, 2, 5, 10, 20, 50))
})
