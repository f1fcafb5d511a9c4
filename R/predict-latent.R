# Averages results over the latent variables that a profile does not give, by quadrature. A latent
# node is one value of every such variable. The fields `case` and `cases` refer to these nodes.

# The trapezoidal rule for a normal variable with an effect b. Its nodes are `step` / b apart, or 1
# if that is less. They extend to `reach` + b standard deviations, as a mean time or a rate is an
# exponential of the variable. Nodes with less than the `least` share of such a mean are left out. A
# probability is then within 1e-5.
marginal_rule <- list(step = 0.75, reach = 4.75, least = 1e-7)

marginal_step <- function(size) min(1, marginal_rule$step / size)

# The quadrature nodes for the latent variables that some `predictors` use and `frame` lacks, or
# NULL if there are none. `values` has a row for each node. `chances` is a function of coefficients
# that gives the weights, node by node for each row of `frame`, in a column for each set or one for
# all.
marginal_nodes <- function(object, frame, predictors) {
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

# A function of coefficients that gives marginal results, averaged over the latent nodes.
# `make(frame)` gives the function for conditional ones. Both are by row and set, on the scale of a
# `link`.
marginal <- function(object, frame, predictors, make, link) {
  nodes <- marginal_nodes(object, frame, predictors)
  if (is.null(nodes)) {
    return(make(frame))
  }
  rows <- rep(seq_len(nrow(frame)), each = nrow(nodes$values))
  results <- make(at_latent_nodes(take_rows(frame, rows), nodes$values))
  function(coefficients) {
    link$linkfun(unname(rowsum(
      link$linkinv(results(coefficients)) * c(nodes$chances(coefficients)),
      rows
    )))
  }
}

# Copies each profile of a `profile_set` for each latent node. The result's `cases` have the `count`
# of nodes, a function of coefficients that gives their `weights`, and `masses`: each node's weight
# relative to the largest.
expand_latent_nodes <- function(object, profile_set) {
  if (!is.null(profile_set$cohorts$case)) {
    return(expand_history_nodes(object$model, profile_set))
  }
  profiles <- profile_set$profiles
  nodes <- marginal_nodes(object, profiles, forecast_predictors(object$model))
  if (is.null(nodes)) {
    return(profile_set)
  }
  count <- nrow(nodes$values)
  chances <- matrix(nodes$chances(t(coef(object))), count)
  masses <- c(chances) / rep(apply(chances, 2, max), each = count)
  profile_set <- take_profiles(profile_set, rep(seq_len(nrow(profiles)), each = count))
  profile_set$profiles <- at_latent_nodes(profile_set$profiles, nodes$values)
  c(profile_set, list(cases = list(count = count, weights = nodes$chances, masses = masses)))
}

# As `expand_latent_nodes()`, for profiles from histories. Their `cohorts` are in runs for each node
# already, and their chances are joint ones that include the node's weight.
expand_history_nodes <- function(model, profile_set) {
  cohorts <- profile_set$cohorts
  kept <- which(rowSums(cohorts$case) > 0)
  count <- max(cohorts$case)
  size <- length(kept) / count
  owners <- rep(seq_len(nrow(profile_set$profiles)), each = count)
  initial <- initial_of(profile_set$initial, profile_set$origins)[kept, , , , drop = FALSE]
  dim(initial) <- c(size, 1, length(owners), dim(initial)[4])
  cohorts <- lapply(cohorts, function(field) matrix(field[kept, ], size))
  latent <- model$process$latent
  normals <- unlist(lapply(
    cohorts[paste0("normal.", latent$normals, recycle0 = TRUE)],
    `[`,
    1,
    TRUE
  ))
  values <- latent_node_frame(
    latent,
    new_latent_nodes(latent, cohorts$class[1, ], as.numeric(normals))
  )
  profiles <- at_latent_nodes(take_rows(profile_set$profiles, owners), values)
  cohorts <- if (has_duration(model)) cohorts[c("state", "age")]
  profile_set <- new_profile_set(profiles, initial, seq_along(owners), cohorts)
  masses <- matrix(initial[seq_len(size * length(owners))], size)
  weights <- function(at) matrix(1, length(owners))
  c(profile_set, list(cases = list(count = count, weights = weights, masses = colSums(masses))))
}

# Divides each of the `shares` among its profile's latent nodes. Each node has a weight at the
# estimate, and perhaps then at each of the `draws`.
expand_shares <- function(shares, profile_set, object, draws) {
  nodes <- profile_set[["cases"]]
  if (is.null(nodes)) {
    return(shares)
  }
  each <- function(values) rep(values, each = nodes$count)
  rows <- nodes$count * each(shares$row - 1L) + seq_len(nodes$count)
  chances <- nodes$weights(rbind(coef(object), attr(draws, "coefficients")))[rows, , drop = FALSE]
  weights <- c(t(chances * each(shares$weight)))
  replace(new_shares(rows, each(shares$mixture), count = shares$count), "weight", list(weights))
}
