# The profiles that a forecast computes, and the mixtures that are made of them.

# profiles  A frame like the history's. Its times are those at which they start.
# initial   As a population's, and `origins`, the place of each profile in it.
# cohorts   As a population's, or NULL.
new_profile_set <- function(profiles, initial, origins = 1L, cohorts = NULL) {
  origins <- rep_len(origins, nrow(profiles))
  list(profiles = profiles, initial = initial, origins = origins, cohorts = cohorts)
}

take_profiles <- function(profile_set, rows) {
  origins <- profile_set$origins[rows]
  initial <- profile_set$initial
  if (dim(initial)[3] > length(rows)) {
    initial <- initial_of(initial, origins)
    origins <- seq_along(rows)
  }
  new_profile_set(
    take_rows(profile_set$profiles, rows),
    initial,
    origins,
    take_cohorts(profile_set$cohorts, rows)
  )
}

# The weights of profiles in mixtures. A mixture is one result: a weighted sum of the results of
# profiles. Each share adds a `row` of a profile set, with a `weight`, to one `mixture` of `count`
# in all.
new_shares <- function(row, mixture = seq_along(row), weight = 1, count = max(mixture)) {
  list(
    row = as.integer(row),
    mixture = rep_len(as.integer(mixture), length(row)),
    weight = rep_len(as.numeric(weight), length(row)),
    count = count
  )
}
