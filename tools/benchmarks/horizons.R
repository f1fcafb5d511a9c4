# Predictions that go far beyond the data, against one log-linear CAV fit by msm.

# Three grades of oedema, then a transplant or death.
fit_liver <- function() {
  visits <- survival::pbcseq
  ends <- visits[!duplicated(visits$id), ]
  rows <- function(x, days, state) data.frame(x[c("id", "age")], t = days / 365.25, state)
  data <- rbind(
    rows(visits, visits$day, 2 * visits$edema + 1),
    rows(ends, ends$futime, c(-99, 4, 5)[ends$status + 1])
  )
  moves <- c("1->2", "2->1", "2->3", "3->2", outer(1:3, 4:5, paste, sep = "->"))
  quietly(splinemsm(t ~ s(t) + age, data, "id", "state", 4:5, moves))
}
liver <- fit_liver()

bowel <- local({
  events <- split(survival::colon, survival::colon$etype)
  years <- function(x, status) ifelse(x$status == status, x$time / 365.25, NA)
  people <- data.frame(events[[1]][c("id", "age")], treated = events[[1]]$rx == "Lev+5FU")
  people[c("ill", "died", "seen")] <- Map(years, events[c(1, 2, 2)], c(1, 1, 0))
  data <- quietly(visits_from_columns(
    people,
    "id",
    list("1" = 0, "2" = "ill", "3" = "died", "-99" = "seen"),
    TRUE
  ))
  rates <- survival::survexp.us[, "male", "1990"] * 365.25
  dying <- function(age) rates[pmin(floor(age), 109) + 1]
  formulas <- list(
    "1->2" = time ~ s(time) + treated,
    "1->3" = time ~ offset(log(dying(age + time))),
    "2->3" = time ~ s(u) + treated
  )
  quietly(splinemsm(formulas, data, "id", "state", TRUE, living.exact = "exact", duration = "u"))
})

horizons <- list(
  "passage() to the end from three states, pbcseq" = function() {
    quietly(passage(liver, data.frame(age = 50), 1:3, 4:5))
  },
  "A 40-year stay with s(u) and a life table, colon" = function() {
    arms <- data.frame(age = 60, treated = c(FALSE, TRUE))
    quietly(predict(bowel, arms, 40, type = "stay", from = 1))
  }
)
for (name in names(horizons)) {
  against_unit(name, horizons[[name]], 1)
}
