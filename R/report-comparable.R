# Whether the likelihoods of several fits are of the same records, and so can be compared.

# What two models must share for their likelihoods to be compared, named by what to say otherwise.
likelihood_parts <- list(
  "`origin` differs" = function(model) list(model$process$origin, model$columns$origin),
  "their times or states differ" = function(model) {
    rows <- if (has_rows(model)) {
      list(given_times(model$history), model$history$recorded)
    }
    list(rows, model$totals$pairs$count)
  },
  "`death` or `living.exact` differs" = function(model) {
    model$history$scheme %||% list(model$process$death, model$totals$exact)
  },
  "`weights` differs" = function(model) {
    row_mean <- model$totals$weight * model$weight_scale
    list(rle(as.numeric(given_weights(model$history)))$values, signif(row_mean, 10))
  },
  "`background` differs" = function(model) background_lines(model),
  "`visits` differs" = function(model) model$totals$visits,
  "one has an `initial`, and one conditions on the first rows" = function(model) {
    length(model$process$initial) > 0
  },
  "`cens.state` differs" = function(model) unname(model$process$censoring),
  "`outcome` differs" = function(model) {
    outcomes <- if (has_rows(model)) seq_along(model$process$outcomes)
    lapply(outcomes, function(number) measurements_of(model$history, number)[c("values", "sides")])
  }
)

differs_in <- function(part, fits) length(unique(lapply(fits, function(fit) part(fit$model)))) > 1

differing_parts <- function(fits) names(which(vapply(likelihood_parts, differs_in, NA, fits)))

check_comparable <- function(fits) {
  differs <- function(part) differs_in(part, fits)
  if (differs(function(model) model$totals$rows)) {
    abort(
      "argument",
      c(
        "The fits are not to the same data. They have %s intervals; a covariate with missing ",
        "values drops rows."
      ),
      toString(vapply(fits, nobs, 1L))
    )
  }
  causes <- differing_parts(fits)
  if (length(causes) > 0) {
    abort("argument", "The fits are not to the same data in the same way, as %s.", causes[1])
  }
  if (differs(function(model) signif(model$weight_scale, 10))) {
    abort(
      "argument",
      c(
        "A fit was saved before version 0.6.0, and its `weights` were not divided by their mean. ",
        "Fit it again with update() to compare it."
      )
    )
  }
  timed <- Filter(function(fit) depends_on_time(fit$model), fits)
  if (length(unique(lapply(timed, function(fit) fit$model$grid$moves))) > 1) {
    abort(
      "argument",
      c(
        "The fits are not nested: time runs between visits in some and not in others. Give them ",
        "the same `grid`."
      )
    )
  }
  clusters <- lapply(fits, function(fit) {
    cluster <- fit$model$history$cluster
    list(fit$model$totals$clusters, match(cluster, cluster))
  })
  if (length(unique(clusters)) > 1) {
    abort("argument", "The fits have different clusters. Give them the same `cluster`.")
  }
}

# For information criteria, which need no nesting and so allow another `background`. Any other
# package's models among the `fits` are passed over.
warn_if_incomparable <- function(fits) {
  fits <- Filter(function(fit) inherits(fit, "splinemsm"), fits)
  if (length(fits) < 2) {
    return(invisible())
  }
  causes <- without(differing_parts(lapply(fits, check_fit)), "`background` differs")
  if (length(causes) > 0) {
    warn("argument", "These fits cannot be compared by their likelihoods, as %s.", causes[1])
  }
}
