# The prior: a fixed penalty, with a mean, on all that no smooth penalises.
#
# The weak prior is stated for the linear predictors over the rows of the data, and not for
# coefficients. So no unit, origin or reference level changes it.

# Standard deviations: of a predictor's mean, and of each pattern of variation about that mean.
weak_sd <- c(level = 2.5, slope = 1)

# The prior adds |root x - target|^2 / 2 to the objective, at coordinates x. `given` names the
# coefficients with priors of the user's own, and `scale` is the factor on its precision. Their
# rows come last. `is_widened` says whether the others have given way to the data, and
# `still_pulls`, whether they were still doing so when the search gave up.
new_prior <- function(root, target, given, scale) {
  list(
    root = root * sqrt(scale),
    target = target * sqrt(scale),
    given = given,
    scale = scale,
    is_widened = FALSE,
    still_pulls = FALSE
  )
}

# The `new_prior()` that the argument `prior` asks for, or NULL for none. `working` is from
# `build_coordinates()`.
build_prior <- function(prior, working, blocks, study) {
  if (!is.list(prior) && check_prior_name(prior) == "none") {
    return(NULL)
  }
  layout <- working$layout
  given <- if (is.list(prior)) check_given_priors(prior, layout, blocks) else matrix(0, 2, 0)
  chosen <- match(colnames(given), layout$names)
  weak <- weak_prior(working, blocks, prior_centres(study), chosen)
  new_prior(
    rbind(weak$root, working$coordinates$to_user[chosen, , drop = FALSE] / given[2, ]),
    unname(c(weak$target, given[1, ] / given[2, ])),
    as.character(colnames(given)),
    # Below one only where the subjects with most rows have the least weight.
    min(study$totals$weight, 1)
  )
}

# A function that gives the centre of a predictor.
prior_centres <- function(study) {
  delayedAssign("rate", pooled_rate(study$totals, study$process))
  function(predictor) {
    switch(
      predictor$submodel,
      intensity = log(rate),
      visit = log(visit_rate(study$totals)),
      error = stats::qlogis(default_error),
      outcome = study$process$outcomes[[predictor$outcome]]$spread$centres[predictor$parameter] /
        predictor_unit(predictor, study),
      0
    )
  }
}

# The `root` and `target` of the weak prior, which leaves the `chosen` coefficients free.
weak_prior <- function(working, blocks, centres, chosen) {
  coordinates <- working$coordinates
  predictors <- working$layout$predictors
  free <- unpenalised_coordinates(coordinates)
  # A group's mean effect has the prior of one effect, whether it is shared or borrowed.
  leaders <- leading_coefficients(working$layout)
  uses <- coefficient_uses(working$layout) * tabulate(leaders)[leaders]
  parts <- lapply(predictors, function(predictor) {
    index <- predictor$index[predictor$index > 0]
    has_intercept <- blocks[[predictor$block]]$columns$name[1] == "(Intercept)"
    c(
      predictor_prior(
        predictor,
        working$roots[[predictor$block]],
        coordinates$to_user[index, free, drop = FALSE] * predictor$sign[predictor$index > 0],
        uses[index],
        centres(predictor)
      ),
      list(intercept = if (has_intercept) predictor$index[1] else 0L)
    )
  })
  stack <- function(parts, field) do.call(rbind, lapply(parts, `[[`, field))
  intercepts <- c(stack(parts, "intercept"))
  slopes <- stack(parts, "slopes")
  freed <- slopes %times% coordinates$from_user[free, without(chosen, intercepts), drop = FALSE]
  if (ncol(freed) > 0) {
    slopes <- qr.resid(qr.default(freed), slopes)
  }
  levelled <- parts[!intercepts %in% chosen]
  rows <- rbind(stack(levelled, "level"), if (length(free) > 0) triangular_root(slopes))
  root <- matrix(as.numeric(rows), ncol = length(free)) %times%
    unpenalised_part(working, blocks, free)
  list(root = root, target = head(c(stack(levelled, "target"), numeric(nrow(root))), nrow(root)))
}

# The map from the coordinates to those of the predictors' unpenalised part. That is the
# least-squares fit to them, except that "hz" has lines of its own. A prior on the fit to a peak and
# a long trough would bend the far end of the trough back up.
unpenalised_part <- function(working, blocks, free) {
  coordinates <- working$coordinates
  map <- matrix(0, length(free), ncol(coordinates$to_user))
  map[cbind(seq_along(free), free)] <- 1
  for (entry in working$layout$smooths) {
    smooth <- smooth_of(list(blocks = blocks, layout = working$layout), entry)
    if (inherits(smooth, "hz.smooth") && length(smooth$S) > 0 && !any(smooth$fixed_sp %in% 0)) {
      index <- entry$coefficients
      departures <- (diag(length(index)) - hazard_trend(smooth)) %times%
        coordinates$to_user[index, , drop = FALSE]
      map <- map - coordinates$from_user[free, index, drop = FALSE] %times% departures
    }
  }
  map
}

# One predictor's rows of the root. A coefficient that several predictors use counts once in all.
predictor_prior <- function(predictor, block_root, to_user, uses, centre) {
  ones <- block_root$ones
  means <- drop(crossprod(block_root$root, ones))
  estimated <- predictor$index > 0
  # Its cross-product is the covariance of the columns, with or without an intercept among them.
  share <- if (sum(ones^2) > 1 - negligible[["half"]]) 1 else 1 / (1 + sqrt(1 - sum(ones^2)))
  centred <- block_root$root - share * outer(ones, means)
  level_sd <- weak_sd[["level"]] * sqrt(c(uses, 1)[1])
  list(
    level = means[estimated] %times% to_user / level_sd,
    target = (centre - sum(means * predictor$fixed)) / level_sd,
    slopes = centred[, estimated, drop = FALSE] %times% (to_user / sqrt(uses)) / weak_sd[["slope"]]
  )
}

check_prior_name <- function(prior) {
  if (!is_string(prior) || !prior %in% c("none", "weak")) {
    abort(
      "argument",
      "`prior` must be \"none\", \"weak\", or a list of c(mean, sd) named by coefficient."
    )
  }
  prior
}

# A matrix with the mean and standard deviation in a column for each coefficient.
check_given_priors <- function(prior, layout, blocks) {
  if (length(prior) > 0 && !has_unique_names(prior)) {
    abort(
      "argument",
      "Name each `prior` once, by its coefficient, as in list(\"1->2:age\" = c(0, 1))."
    )
  }
  known <- coefficient_aliases(layout, blocks)
  known <- take_rows(known, which(known$is_parametric))
  names <- as.character(names(prior))
  places <- match(ifelse(names %in% known$name, names, as_arrows(names)), known$name)
  if (anyNA(places)) {
    abort(
      "argument",
      "`prior` names %s%s, which is no parametric coefficient of the model. Those are %s.",
      quoted(names[is.na(places)][1]),
      suggestion(names[is.na(places)][1], known$name),
      listing(known$name, 12)
    )
  }
  coefficients <- layout$names[known$index[places]]
  if (anyDuplicated(coefficients)) {
    abort(
      "argument",
      "`prior` names the shared coefficient %s twice.",
      coefficients[anyDuplicated(coefficients)]
    )
  }
  given <- vapply(names, function(name) check_mean_and_sd(prior[[name]], name), numeric(2))
  `colnames<-`(given * rbind(known$sign[places], rep(1, length(coefficients))), coefficients)
}

check_mean_and_sd <- function(values, name) {
  if (length(values) == 2) {
    # coef() and its kind name both numbers for the coefficient that they came from.
    is_strict <- any(tolower(names(values)) %in% c("mean", "sd"))
    labels <- tolower(names(values))
    values <- values[places_by_name(labels, c("mean", "sd"), "prior", is_strict)]
  }
  if (!is.numeric(values) || length(values) != 2 || !all(is.finite(values)) || values[2] <= 0) {
    abort("argument", "The `prior` for %s must be c(mean, sd), with a positive sd.", quoted(name))
  }
  as.numeric(values)
}
