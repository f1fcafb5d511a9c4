# Averages results over the latent variables that a profile does not give.

# Values of a normal variable with an effect b are a `step` apart, or that over b. They `reach` so
# many standard deviations, and b more, as a mean time or a rate is an exponential of it. Cases with
# less than the `least` share of such a mean are left out. A probability is then within 1e-5.
marginal_rule <- list(step = 0.75, reach = 4.75, least = 1e-7)

marginal_step <- function(size) min(1, marginal_rule$step / size)

# The `values` of the variables that some `predictors` use and `frame` lacks, a row for each case;
# and a function of coefficients that gives their `chances`, case by case for each row, in a column
# for each set or one for all. NULL if there are none.
open_cases <- function(object, frame, predictors) {
  model <- object$model
  latent <- model$process$latent
  names <- without(used_latent(model, predictors), names(frame))
  if (length(names) == 0) {
    return(NULL)
  }
  normals <- intersect(names, latent$normals)
  sizes <- normal_sizes(object, predictors)[normals]
  axes <- lapply(sizes, function(size) {
    count <- floor((marginal_rule$reach + size) / marginal_step(size))
    -count:count * marginal_step(size)
  })
  values <- expand.grid(c(axes, latent$factors[without(names, normals)]), KEEP.OUT.ATTRS = FALSE)
  density <- function(shifts) {
    exp(-colSums(pmax(abs(t(as.matrix(values[normals]))) - shifts, 0)^2) / 2)
  }
  values <- take_rows(values, which(density(sizes) > marginal_rule$least))
  weights <- proportions(density(0)) * prod(lengths(latent$factors[without(names, normals)]))
  shares <- sapply(
    without(names, normals),
    level_chances,
    model = model,
    frame = frame,
    simplify = FALSE
  )
  chances <- function(coefficients) {
    by_factor <- Map(shares, names(shares), f = function(share, name) {
      places <- nrow(frame) * (match(values[[name]], latent$factors[[name]]) - 1)
      do.call(rbind, share(coefficients))[
        c(outer(places, seq_len(nrow(frame)), `+`)),
        ,
        drop = FALSE
      ]
    })
    as.matrix(Reduce(`*`, by_factor, rep(weights, nrow(frame))))
  }
  list(values = values, chances = chances)
}

# `make(frame)` gives a function of coefficients, whose results are by row and set, on the scale of
# a `link`. This gives one whose results are averaged over the cases.
marginal <- function(object, frame, predictors, make, link) {
  cases <- open_cases(object, frame, predictors)
  if (is.null(cases)) {
    return(make(frame))
  }
  rows <- rep(seq_len(nrow(frame)), each = nrow(cases$values))
  results <- make(in_case(take_rows(frame, rows), cases$values))
  function(coefficients) {
    link$linkfun(unname(rowsum(
      link$linkinv(results(coefficients)) * c(cases$chances(coefficients)),
      rows
    )))
  }
}

# A profile set with a profile for each case of each of its own. Its `cases` have their `count`, a function
# like `chances` that gives their `weights`, and `masses`: each one's chance beside the likeliest's.
profile_set_in_cases <- function(object, profile_set) {
  if (!is.null(profile_set$cohorts$case)) {
    return(history_cases(object$model, profile_set))
  }
  profiles <- profile_set$profiles
  cases <- open_cases(object, profiles, forecast_predictors(object$model))
  if (is.null(cases)) {
    return(profile_set)
  }
  count <- nrow(cases$values)
  chances <- matrix(cases$chances(t(coef(object))), count)
  masses <- c(chances) / rep(apply(chances, 2, max), each = count)
  profile_set <- take_profiles(profile_set, rep(seq_len(nrow(profiles)), each = count))
  profile_set$profiles <- in_case(profile_set$profiles, cases$values)
  c(profile_set, list(cases = list(count = count, weights = cases$chances, masses = masses)))
}

# For histories, whose `cohorts` are in runs for each `case`, and whose chances are joint ones.
history_cases <- function(model, profile_set) {
  cohorts <- profile_set$cohorts
  kept <- which(rowSums(cohorts$case) > 0)
  count <- max(cohorts$case)
  size <- length(kept) / count
  owners <- rep(seq_len(nrow(profile_set$profiles)), each = count)
  initial <- initial_of(profile_set$initial, profile_set$origins)[kept, , , , drop = FALSE]
  dim(initial) <- c(size, 1, length(owners), dim(initial)[4])
  cohorts <- lapply(cohorts, function(own) matrix(own[kept, ], size))
  latent <- model$process$latent
  normals <- unlist(lapply(
    cohorts[paste0("normal.", latent$normals, recycle0 = TRUE)],
    `[`,
    1,
    TRUE
  ))
  values <- case_frame(latent, new_cases(latent, cohorts$class[1, ], as.numeric(normals)))
  profiles <- in_case(take_rows(profile_set$profiles, owners), values)
  cohorts <- if (has_duration(model)) cohorts[c("state", "age")]
  profile_set <- new_profile_set(profiles, initial, seq_along(owners), cohorts)
  masses <- matrix(initial[seq_len(size * length(owners))], size)
  weights <- function(at) matrix(1, length(owners))
  c(profile_set, list(cases = list(count = count, weights = weights, masses = colSums(masses))))
}

# The `shares` of a profile set's profiles, as those of its cases. Each has a weight at the estimate, and
# perhaps then at each of the `draws`.
shares_in_cases <- function(shares, profile_set, object, draws) {
  cases <- profile_set[["cases"]]
  if (is.null(cases)) {
    return(shares)
  }
  each <- function(values) rep(values, each = cases$count)
  rows <- cases$count * each(shares$row - 1L) + seq_len(cases$count)
  chances <- cases$weights(rbind(coef(object), attr(draws, "coefficients")))[rows, , drop = FALSE]
  weights <- c(t(chances * each(shares$weight)))
  replace(new_shares(rows, each(shares$mixture), count = shares$count), "weight", list(weights))
}
