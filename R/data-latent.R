# Variables that are never seen, and the values that they may take.

# normals  The names of the standard normal ones.
# factors  The levels of each other one, by name.
# classes  A frame with a row for each combination of those.
# shut     The transitions that stayers never make.
new_latent <- function(normals, factors, shut) {
  classes <- if (length(factors) > 0) expand.grid(factors) else list()
  classes <- as_frame(c(classes), prod(lengths(factors)))
  list(normals = normals, factors = factors, classes = classes, shut = shut)
}

has_latent <- function(model) !is.null(model$process$latent)

latent_names <- function(latent) c(latent$normals, names(latent$factors))

# The factors whose levels could be in any order.
class_names <- function(latent) names(Filter(is.factor, latent$factors))

# The variables whose signs or labels are arbitrary, which are all but the stayers.
labelled_names <- function(latent) c(latent$normals, class_names(latent))

# NULL if there are no `variables`.
read_latent <- function(variables, process) {
  if (is.null(variables)) {
    return(NULL)
  }
  factors <- Filter(length, lapply(variables, `[[`, "levels"))
  named <- unlist(lapply(variables, `[[`, "transitions"), use.names = FALSE)
  shut <- match(plain_arrows(named), process$transitions$name)
  if (anyNA(shut)) {
    abort(
      "argument",
      "latent_stayers() names %s, which is no transition of the model. Those are %s.",
      quoted(named[is.na(shut)][1]),
      listing(process$transitions$name, 12)
    )
  }
  new_latent(without(names(variables), names(factors)), factors, shut)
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

# A case is one value of every variable. These have their `class`, and `normals` with a column for
# each such variable.
new_cases <- function(latent, class, normals) {
  normals <- matrix(normals, length(class), length(latent$normals))
  list(class = class, normals = `colnames<-`(normals, latent$normals))
}

case_frame <- function(latent, cases) {
  normals <- sapply(latent$normals, function(name) unname(cases$normals[, name]), simplify = FALSE)
  as_frame(c(normals, take_rows(latent$classes, cases$class)), length(cases$class))
}

typical_case <- function(latent) new_cases(latent, 1L, 0)

# Every class, with each normal variable at -1 and 1. They have the variables' first two moments.
corner_cases <- function(latent) {
  signs <- rep(list(c(-1, 1)), length(latent$normals))
  corners <- as.matrix(expand.grid(c(list(seq_len(nrow(latent$classes) %||% 1)), signs)))
  new_cases(latent, as.integer(corners[, 1]), corners[, -1])
}

# The `frame`, with the latent `values` on its rows in turn.
in_case <- function(frame, values) {
  as_frame(
    replace(as.list(frame), names(values), lapply(values, rep, length.out = nrow(frame))),
    nrow(frame)
  )
}

# The `frame` with values that are spread as the variables are, to build and plot terms on.
with_spread_cases <- function(frame, latent) {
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
  in_case(frame, case_frame(latent, new_cases(latent, class, as.numeric(unlist(normals)))))
}

# For each subject, the number of their unit: those who share latent values.
latent_units <- function(history) {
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

# `groups` are those of each worker.
check_whole_groups <- function(groups, name) {
  all <- unlist(groups)
  if (anyDuplicated(all)) {
    template <- "`%s` is %s on more than one worker. Keep those who share a latent value together."
    abort("data", template, name, quoted(all[anyDuplicated(all)]))
  }
}

# The model, for profiles with these `columns`.
with_given_latent <- function(model, columns) {
  `attr<-`(model, "given", intersect(latent_names(model$process$latent), columns))
}

# Whether each predictor gives the odds of a level of this latent factor.
is_membership_of <- function(model, name) {
  vapply(model$layout$predictors, function(own) identical(own$factor, name), NA)
}

membership_of <- function(model, name) model$layout$predictors[is_membership_of(model, name)]

membership_variables <- function(model, factors = names(model$process$latent$factors)) {
  blocks <- lapply(factors, function(name) model$blocks[[membership_of(model, name)[[1]]$block]])
  unique(unlist(lapply(blocks, `[[`, "variables")))
}
