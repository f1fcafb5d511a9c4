# Latent variables (normal random effects, classes and stayers), and the values that they may take.

# normals  The names of the standard normal variables.
# factors  The levels of each discrete variable, by name.
# classes  A frame with a row for each combination of those levels.
# shut     The numbers of the transitions that stayers never make, in a mover-stayer model.
new_latent <- function(normals, factors, never_made) {
  classes <- if (length(factors) > 0) expand.grid(factors) else list()
  classes <- as_frame(c(classes), prod(lengths(factors)))
  list(normals = normals, factors = factors, classes = classes, shut = never_made)
}

has_latent <- function(model) !is.null(model$process$latent)

latent_names <- function(latent) c(latent$normals, names(latent$factors))

# The factors whose levels could be in any order.
class_names <- function(latent) names(Filter(is.factor, latent$factors))

# The variables whose signs or labels are arbitrary, which are all but the stayers.
labelled_names <- function(latent) c(latent$normals, class_names(latent))

# The `new_latent()` for the declared `variables`, or NULL if there are none.
read_latent <- function(variables, process) {
  if (is.null(variables)) {
    return(NULL)
  }
  factors <- Filter(length, lapply(variables, `[[`, "levels"))
  named <- unlist(lapply(variables, `[[`, "transitions"), use.names = FALSE)
  never_made <- match(plain_arrows(named), process$transitions$name)
  if (anyNA(never_made)) {
    abort(
      "argument",
      "latent_stayers() names %s, which is no transition of the model. Those are %s.",
      quoted(named[is.na(never_made)][1]),
      listing(process$transitions$name, 12)
    )
  }
  new_latent(without(names(variables), names(factors)), factors, never_made)
}

check_latent_names <- function(latent, taken, data) {
  names <- latent_names(latent)
  for (name in intersect(names, taken)) {
    abort("argument", "A latent variable needs a name of its own, and `%s` has another role.", name)
  }
  for (name in intersect(names, names(data))) {
    inform("latent", "The column `%1$s` is not used: in the formulas, `%1$s` is latent.", name)
  }
}

# A set of latent nodes, which the code also calls cases. A node is one value of every latent
# variable. `class` has each node's row in the latent `classes`, and `normals` is a matrix with a
# column for each normal variable.
new_latent_nodes <- function(latent, class, normals) {
  normals <- matrix(normals, length(class), length(latent$normals))
  list(class = class, normals = `colnames<-`(normals, latent$normals))
}

# A frame with a row for each latent node, and a column for each latent variable.
latent_node_frame <- function(latent, cases) {
  normals <- sapply(latent$normals, function(name) unname(cases$normals[, name]), simplify = FALSE)
  as_frame(c(normals, take_rows(latent$classes, cases$class)), length(cases$class))
}

# The latent node with every normal variable at zero, in the first class.
typical_node <- function(latent) new_latent_nodes(latent, 1L, 0)

# The latent nodes for every class, with each normal variable at -1 and 1. That is the two-point
# Gauss-Hermite rule, which matches the variables' means and variances.
two_point_nodes <- function(latent) {
  signs <- rep(list(c(-1, 1)), length(latent$normals))
  corners <- as.matrix(expand.grid(c(list(seq_len(nrow(latent$classes) %||% 1)), signs)))
  new_latent_nodes(latent, as.integer(corners[, 1]), corners[, -1])
}

# The `frame` with columns for the latent `values`, which are recycled down its rows.
at_latent_nodes <- function(frame, values) {
  as_frame(
    replace(as.list(frame), names(values), lapply(values, rep, length.out = nrow(frame))),
    nrow(frame)
  )
}

# The `frame` with latent values on which to build and plot terms: shuffled normal quantiles, and
# every class in equal numbers.
with_spread_latent <- function(frame, latent) {
  if (is.null(latent)) {
    return(frame)
  }
  count <- nrow(frame)
  normals <- lapply(
    seq_along(latent$normals),
    shuffled,
    values = stats::qnorm(stats::ppoints(count))
  )
  class <- shuffled(rep_len(seq_len(nrow(latent$classes)), count), most_latent$normals + 1)
  at_latent_nodes(
    frame,
    latent_node_frame(latent, new_latent_nodes(latent, class, as.numeric(unlist(normals))))
  )
}

# The number of each subject's latent cluster, or unit: the subjects who share their latent values.
latent_clusters <- function(history) {
  groups <- history$group[is_first(history)] %||% seq_len(sum(is_first(history)))
  match(groups, unique(groups))
}

check_groups <- function(records, name) {
  first <- match(records$group, records$group)
  for (field in intersect(c("weight", "cluster"), names(records))) {
    wrong <- which(records[[field]] != records[[field]][first] & is_first(records))
    refuse_records(
      paste0("Subjects with the same ", ticked(name), " differ in their ", field),
      records,
      wrong,
      function(at) quoted(records[[field]][at]),
      paste0("Those who share a latent value must share their ", field, ".")
    )
  }
}

# Refuses a latent cluster that is split between workers. `groups` lists the clusters of each.
check_whole_groups <- function(groups, name) {
  all <- unlist(groups)
  if (anyDuplicated(all)) {
    template <- "`%s` is %s on more than one worker. Keep those who share a latent value together."
    abort("data", template, name, quoted(all[anyDuplicated(all)]))
  }
}

# Notes on the model which latent variables are `given` by profiles with these `columns`.
with_given_latent <- function(model, columns) {
  `attr<-`(model, "given", intersect(latent_names(model$process$latent), columns))
}

# Whether each predictor gives the odds of a level of this latent factor.
is_membership_of <- function(model, name) {
  vapply(model$layout$predictors, function(predictor) identical(predictor$factor, name), NA)
}

membership_of <- function(model, name) model$layout$predictors[is_membership_of(model, name)]

membership_variables <- function(model, factors = names(model$process$latent$factors)) {
  blocks <- lapply(factors, function(name) model$blocks[[membership_of(model, name)[[1]]$block]])
  unique(unlist(lapply(blocks, `[[`, "variables")))
}
