# What a life table costs, in a fit and in a lifetime.

us <- life_table(survival::survexp.us)
over_population <- ~ us(age + time, sex, year + time)

# Each subject has a birthday and a date of entry of their own.
with_dates <- function(people) {
  set.seed(1)
  people$age <- people$age + runif(nrow(people))
  people$year <- 1985 + 3 * runif(nrow(people))
  people$sex <- ifelse(people$sex == 1, "male", "female")
  people
}

colon_people <- local({
  events <- split(survival::colon, survival::colon$etype)
  years <- function(x, status) ifelse(x$status == status, x$time / 365.25, NA)
  people <- with_dates(events[[1]][c("id", "age", "sex", "rx")])
  replace(people, c("ill", "died", "seen"), Map(years, events[c(1, 2, 2)], c(1, 1, 0)))
})
colon_rows <- list("1" = 0, "2" = "ill", "3" = "died", "-99" = "seen") |>
  visits_from_columns(data = colon_people, id = "id", exact = TRUE) |>
  quietly()
cav_rows <- local({
  people <- transform(msm::cav[!duplicated(msm::cav$PTNUM), ], id = PTNUM, sex = 1 - sex)
  visits <- with(
    msm::cav,
    data.frame(id = PTNUM, time = years, state = c(1, 2, 2, 3)[statemax], exact = FALSE)
  )
  merge(visits, with_dates(people[c("id", "age", "sex", "dage")]))
})

fit_over <- function(background, f, data, ...) {
  moves <- c("1->2", "1->3", "2->3")
  quietly(splinemsm(
    f,
    data,
    "id",
    "state",
    TRUE,
    moves,
    living.exact = "exact",
    background = background,
    ...
  ))
}
with_and_without <- function(work, turns, ...) {
  fits <- lapply(list(over_population, NULL), function(own) function() fit_over(own, ...))
  times <- in_turns(turns, fits[[1]], fits[[2]])
  add_row(paste(work, "over a life table"), "without it", times[1], times[2], 2, faster = FALSE)
}
with_and_without("Colon, s(time),", 9, time ~ s(time) + rx, colon_rows)
with_and_without("Colon, s(u) too,", 3, time ~ s(time) + s(u) + rx, colon_rows, duration = "u")
with_and_without("CAV, s(time),", 9, time ~ s(time) + dage, cav_rows)
with_and_without("CAV, s(u) too,", 3, time ~ s(time) + s(u) + dage, cav_rows, duration = "u")

cohort_lifetime <- function(work, fit, cohort, target, ...) {
  force(fit)
  cohort <- cohort[rep_len(seq_len(nrow(cohort)), 1000), ]
  against_unit(paste("A lifetime for 1,000 profiles,", work), target = target, function() {
    alive <- list(alive = 1:2)
    predict(
      fit,
      cohort,
      Inf,
      type = "stay",
      from = 1,
      to = alive,
      average = TRUE,
      extrapolate = "constant",
      ...
    )
  })
}
excess <- fit_over(over_population, time ~ s(time) + rx, colon_rows)
whole_years <- transform(colon_people, age = floor(age), year = 1985)
cohort_lifetime("whole years of age", excess, whole_years, 2)
cohort_lifetime("own birthdays", excess, colon_people, 2)
plain <- fit_over(NULL, time ~ s(time) + rx, colon_rows)
floored <- scenario(at_least = over_population)
cohort_lifetime("a floor, whole years", plain, whole_years, 2, scenario = floored)
cohort_lifetime("a floor, own birthdays", plain, colon_people, 2, scenario = floored)
semi <- fit_over(over_population, time ~ s(time) + s(u) + rx, colon_rows, duration = "u")
cohort_lifetime("s(u), own birthdays", semi, colon_people, 2)
