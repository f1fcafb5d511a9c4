# Several time scales: diabetes in the Danish register, by the time since diagnosis, age and period.

local({
  register <- get(utils::data("DMlate", package = "Epi", envir = environment()))
  people <- with(
    register,
    data.frame(
      id = seq_along(sex),
      sex,
      age0 = dodm - dobth,
      year0 = dodm,
      insulin = doins - dodm,
      end = dox - dodm,
      died = !is.na(dodth)
    )
  )
  times <- list(dm = 0, insulin = "insulin", dead = c(time = "end", status = "died"))
  rows <- visits_from_columns(people, "id", times, exact = TRUE)
  rows[c("age", "year")] <- rows[c("age0", "year0")] + rows$time
  moves <- c("dm->insulin", "dm->dead", "insulin->dead")
  fitter <- function(formula, ...) {
    function() {
      fit <- quietly(splinemsm(
        formula,
        rows,
        "id",
        "state",
        TRUE,
        moves,
        living.exact = "exact",
        ...
      ))
      stopifnot(fit$converged)
    }
  }
  declared <- fitter(time ~ s(time) + s(age) + s(year) + sex, clocks = c("age", "year"))
  against_unit("Diabetes register, three time scales", declared, 3)
  written <- fitter(time ~ s(time) + s(I(age0 + time)) + s(I(year0 + time)) + sex)
  against_unit("The same, with the clocks written out", written, 3)

  # Each stay is cut every six months since diagnosis.
  stays <- which(duplicated(rows$id, fromLast = TRUE))
  counts <- pmax(ceiling(2 * rows$time[stays + 1]) - floor(2 * rows$time[stays]), 1)
  stay <- rep(stays, counts)
  halves <- floor(2 * rows$time[stay]) + sequence(counts)
  ends <- cbind(pmax((halves - 1) / 2, rows$time[stay]), pmin(halves / 2, rows$time[stay + 1]))
  pieces <- transform(rows[stay, ], time = rowMeans(ends), risk = pmax(ends[, 2] - ends[, 1], 1e-3))
  pieces[c("age", "year")] <- pieces[c("age0", "year0")] + pieces$time
  pieces$to <- ifelse(duplicated(stay, fromLast = TRUE), "", as.character(rows$state[stay + 1]))
  poisson <- function() {
    for (move in strsplit(moves, "->")) {
      own <- transform(pieces[pieces$state == move[1], ], event = to == move[2])
      formula <- event ~ s(time) + s(age) + s(year) + sex + offset(log(risk))
      mgcv::bam(formula, stats::poisson, own, discrete = TRUE)
    }
  }
  seconds <- in_turns(1, declared, poisson)
  add_row(
    "Diabetes register, three time scales",
    "discrete bam(), split every six months",
    seconds[1],
    seconds[2],
    1
  )
})
