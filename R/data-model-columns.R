# The columns that a formula may use besides the covariates. These work for any model, so a caller
# need not ask whether it has a duration or latent variables.

# The time and any duration, which both run on between visits.
clock_columns <- function(model) c(model$columns$time, model$duration$name)

latent_columns <- function(model) latent_names(model$process$latent)

# The columns that no data set records.
unrecorded_columns <- function(model) c(model$duration$name, latent_columns(model))

# The `frame` with these `durations`, which are evaluated only if the model has a duration.
with_duration_column <- function(frame, model, durations) {
  if (has_duration(model)) {
    frame[[model$duration$name]] <- durations
  }
  frame
}

# The `frame` with any latent variables, at values that are spread as their distribution is.
with_latent_columns <- function(frame, model) with_spread_latent(frame, model$process$latent)
