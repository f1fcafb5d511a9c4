people <- transform(
  IDM_cav,
  site = factor(c("north", "east", "west")[PTNUM %% 3 + 1], c("north", "east", "west")),
  smoker = PTNUM %% 2 == 0,
  born = as.Date("1950-01-01") + 10 * (PTNUM %% 1000)
)
mixed <- suppressMessages(best_cav(years ~ dage + site + smoker + born, people))
lower_median <- function(values) sort(values)[ceiling(length(values) / 2)]

test_that("profiles() crosses what is given, and holds the rest at typical values", {
  found <- profiles(mixed, dage = c(20, 50), site = c("west", "east"))
  expected <- data.frame(
    dage = c(20, 50),
    site = factor(rep(c("west", "east"), each = 2), levels(people$site)),
    smoker = FALSE,
    born = lower_median(people$born)
  )
  expect_equal(found, expected)
  expect_equal(point(mixed, found, 5), expect_silent(point(mixed, expected, 5)))
  expect_equal(profiles(mixed)$dage, lower_median(people$dage))
  expect_equal(as.character(profiles(mixed)$site), "north")
  expect_equal(profiles(mixed, born = "1960-05-01")$born, as.Date("1960-05-01"))
  expect_equal(profiles(mixed, smoker = 0:1)$smoker, c(FALSE, TRUE))
  bare <- best_cav(years ~ 1)
  expect_equal(dim(profiles(bare)), 1:0)
  expect_equal(point(bare, profiles(bare), 5), point(bare, times = 5))
})

test_that("the time, a duration and a latent variable appear only if given", {
  fit <- without_advice(do.call(splinemsm, feature_arguments(c("duration", "stayers"))))
  expect_named(profiles(fit), "x")
  expect_equal(as.list(profiles(fit, u = 0:1, time = 2)[1:2]), list(u = 0:1, time = c(2, 2)))
  expect_error(profiles(fit, u = -1), "^`u` is the time already spent")
  frail <- without_advice(do.call(splinemsm, feature_arguments("normal")))
  expect_named(profiles(frail), "x")
  expect_equal(profiles(frail, z = c(-1, 1))$z, c(-1, 1))
})

test_that("profiles() refuses what the model does not have", {
  expect_error(profiles(mixed, Dage = 1), "no variable `Dage` \\(did you mean \"dage\"")
  expect_error(profiles(mixed, 1), "Name each set")
  expect_error(profiles(mixed, dage = 20, dage = 30), "once")
  expect_error(profiles(mixed, dage = NULL), "one or more values")
  expect_error(profiles(mixed, dage = c(20, NA)), "missing or infinite")
  expect_error(profiles(mixed, dage = "old"), "must be numeric")
  expect_error(profiles(mixed, site = "south"), "has not seen")
  expect_error(profiles(mixed, dage = 1:1e4, born = 1:1e4), class = "splinemsm_error_limit")
})

test_that("profiles() and derive() need no rows, for a fit on workers", {
  skip_on_cran()
  cluster <- loopback_cluster(2)
  withr::defer(parallel::stopCluster(cluster))
  sites <- hold_on(cluster, split(people, people$PTNUM %% 5 < 2))
  remote <- best_cav(years ~ dage + site, sites, workers = cluster)
  local <- best_cav(years ~ dage + site, people)
  expect_equal(profiles(remote)$site, profiles(local)$site)
  expect_near(profiles(remote)$dage, profiles(local)$dage, 1)
  ask <- function(fit) {
    withr::local_seed(1)
    many <- profiles(fit, dage = rep(30, 300))
    both <- function(fit) {
      c(point(fit, many[1, ], 5), sum(simulate(fit, newdata = many, times = 5)$state == 3) / 300)
    }
    unlist(suppressWarnings(derive(fit, both))[-1])
  }
  expect_near(ask(remote), ask(local), 0.01)
})
