skip_on_cran()
skip_if_not_installed("mirai")

test_that("a mirai cluster gives the local fit, from dealt rows and from its own", {
  cluster <- mirai::make_cluster(2)
  withr::defer(mirai::stop_cluster(cluster))
  fit <- function(data, ...) best_cav(years ~ years + dage, data, grid = 0.5, no_cores = 1, ...)
  local <- fit(IDM_cav)
  expect_same_fit(fit(IDM_cav, workers = cluster), local, 1e-6)
  # Any free process may take a call, so each claims a site by a file, and waits for the other.
  claims <- withr::local_tempdir()
  claim <- function(rows, claims) {
    assign("visits", rows, globalenv())
    file.create(file.path(claims, Sys.getpid()))
    while (length(list.files(claims)) < 2) {
      Sys.sleep(0.01)
    }
  }
  sites <- split(IDM_cav, IDM_cav$PTNUM %% 2)
  parallel::clusterApply(cluster, sites, `environment<-`(claim, baseenv()), claims)
  expect_same_fit(fit(on_workers("visits"), workers = cluster), local, 1e-6)
})
