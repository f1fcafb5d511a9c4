#' Several time scales: age, period and season
#'
#' A model has one time column. Other columns that run on with it, such as age and the calendar
#' year, are named in `clocks`. They then run on between visits, and in every prediction,
#' simulation, check and plot. Without that, a covariate is held at its last value.
#'
#' @section Declaring them:
#' `clocks = c("age", "year")` says that each gains one in a unit of time. If the units differ, give
#' the speeds: `c(age = 1 / 365.25)` for an age in years with time in days, or `c(date = 365.25)`
#' for a date with time in years.
#'
#' Each row's reading holds from that row on. One reading for each subject is enough, with `NA` on
#' the other rows. It is an error if the readings disagree with the time by more than their rounding
#' and 1% of the longest follow-up. A reading in completed years is on average half a year too low,
#' so give exact ones if you can.
#'
#' Any formula may use a clock, and so may a `background`, a [scenario()] and a value. A clock may
#' also be written out, as `I(age0 + time)` is for an age at time zero. For the time in the current
#' state, see [duration].
#'
#' For the time since an event that only some subjects have, give its time as an ordinary covariate,
#' just after the longest follow-up if it never came. Then write `I(time > onset) + s(pmax(time -
#' onset, 0))`.
#'
#' @section Smooths:
#' In [splinemsm()], `s(age)` of a declared clock has the basis [hz], as a smooth of time has. It
#' can follow an early peak if the clock starts from zero. For a surface over two clocks write
#' `te(age, year)`. Smooths of one clock, with any `by`, and their tensor products are read from
#' tables, and cost about what a smooth of time does. A thin plate surface, `s(age, year)`, is many
#' times slower.
#'
#' Any clock can be the time column, and the fit is nearly the same. It is fastest if the time is
#' the one on which intensities change most sharply, such as the time since diagnosis.
#'
#' Cohort is period less age, so the three cannot all have a linear effect. In
#' `s(age) + s(year) + s(I(year - age))` the last loses its straight part, and a message says so.
#' The other two slopes then include it. Curvatures and predictions do not depend on that choice.
#'
#' @section Predictions:
#' `newdata` and a `reference` give the readings at `start`, and a result shows those. The fit's own
#' subjects keep the readings that they had, or would have had, at `start`. In [P.pred()] and
#' [Q.pred()], each row gives them at its own time.
#'
#' | For | Give |
#' |---|---|
#' | A cohort life expectancy, as the years go by | `times = Inf, type = "stay"` |
#' | A period one, at the rates as 2005 began | Also the `scenario(set = list(year = 2005))` |
#' | No trend beyond the data | `extrapolate = "constant"` |
#' | A rate against a clock | `type = "intensity"`, and `plot(along = "age")` |
#' | A surface over two | [profiles()] of both, `horizon = 0`, and two names in `along` |
#' | Curves from entry to a state | A `start` for each profile, and a `horizon` |
#'
#' `extrapolate = "constant"` holds each clock at its own end in the data, whether it was declared
#' or written out. It leaves alone what does not run on, such as the cohort and the time of entry to
#' a state, and it lets the seasons go round. If `year` is the time column, a scenario can set it
#' too, and the declared clocks still run on.
#'
#' A prediction warns if a clock leaves its range in the data. It also warns of a pair that was
#' never seen, though each alone was, such as an old age in a young cohort. That is a corner of the
#' two which is empty, but would have held 1% of the follow-up and ten subjects had they been
#' unrelated. Pairs are not checked if the rows stayed [on_workers()].
#'
#' @section Dates:
#' A column of dates, whether it is the time, a clock or a covariate, is a date to any function in a
#' formula. Arithmetic, and a smooth or spline of the date itself, see days since 1970.
#'
#' | For | Write |
#' |---|---|
#' | Months or weekdays | `months(date)`, `I(format(date, "%u") > "5")` |
#' | A season | `s(as.POSIXlt(date)$yday, bs = "cc")` |
#' | A change on one day | `I(date >= "2020-03-23")` |
#'
#' To such a function a whole date stands for its noon, so an event counts on the day of its date.
#' Dates with fractions of a day are taken as they are, and [simulate()] gives those. A comparison
#' changes at the date itself, and a move on that date takes the intensity before it, as in
#' `survival::tmerge()`.
#'
#' Intervals are cut at each midnight at which such a term changes, so weekdays are slow over years
#' of follow-up. Within a smooth or a sine the day of the year runs on through each day, and needs
#' no cuts. The jumps in a function of a `POSIXct` are sought by sampling, with a message, so prefer
#' a `Date` unless the hour matters. Names of months and days follow the locale, in which a saved
#' fit must then be used.
#'
#' @seealso [visits_from_columns()], whose `changes` takes a table of exposures that change.
#' @examples
#' # Death after MGUS, by the years since diagnosis, age and calendar year
#' people <- transform(survival::mgus2, years = futime / 12, age = age + 0.5, year = dxyr + 0.5)
#' ends <- list(alive = 0, dead = c(time = "years", status = "death"))
#' rows <- visits_from_columns(people, id, ends)
#' rows <- transform(rows, age = age + time, year = year + time)
#' fit <- splinemsm(time ~ s(time) + s(age) + year + sex, rows, id, state, death = TRUE,
#'                  transitions = "alive->dead", clocks = c("age", "year"))
#' rates <- predict(fit, profiles(fit, age = c(60, 70, 80), year = 1980), horizon = 1:30 / 2,
#'                  type = "intensity")
#' plot(rates, along = "age", log = "y")
#' @name clocks
#' @aliases time-scales seasons
NULL
