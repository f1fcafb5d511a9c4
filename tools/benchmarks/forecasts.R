# Averages over many profiles, with smooths and intervals, and how their cost grows.

smooth_cav <- splinemsm(years ~ s(years) + dage + pdiag, IDM_cav, "PTNUM", "state", TRUE, cav_moves)
donors <- function(count) data.frame(dage = seq(10, 60, length.out = count), pdiag = 0:1)
years_alive <- function(profiles, ...) {
  predict(smooth_cav, profiles, 10, type = "stay", to = list(alive = 1:2), average = TRUE, ...)
}

against_unit("An average over 20,000 profiles", target = 1.5, function() {
  years_alive(donors(20000), from = 1)
})
against_unit("700 profiles against 500, with their own first states", target = 1, function() {
  mix <- function(count) cbind("1" = ppoints(count), "2" = 1 - ppoints(count))
  years_alive(donors(700), initial = mix(700), reference = donors(500), reference_from = mix(500))
})

ten_times <- function(work, size, run) {
  times <- in_turns(3, function() quietly(run(10 * size)), function() quietly(run(size)))
  add_row(work, "a tenth as many", times[1], times[2], 12, faster = FALSE)
}
ten_times("An average over 20,000 profiles", 2000, function(count) {
  years_alive(donors(count), from = 1)
})
ten_times("Bands for 200 profiles", 20, function(count) {
  predict(smooth_cav, donors(count), 1:10, from = 1, simultaneous = TRUE)
})
ten_times("Bands at 1,000 times", 100, function(count) {
  predict(smooth_cav, donors(2), seq(0.1, 10, length.out = count), from = 1, simultaneous = TRUE)
})
