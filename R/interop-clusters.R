# Matches the clusters that other packages pass on to a fit's independent units, which are its
# subjects, or the groups that share a latent variable.

unit_names <- function(history) {
  names <- history$group[is_first(history)] %||% history$id
  plain_text(names[!duplicated(latent_clusters(history))])
}

# A data frame with a row for each unit, and a column for each way of clustering.
unit_clusters <- function(object, cluster) {
  history <- entered_history(rows_of(object$model))
  by_row <- if (is_formula(cluster)) {
    formula_clusters(object, cluster, history)
  } else if (length(dim(cluster)) == 2 || is.list(cluster)) {
    ways <- as.data.frame(cluster)
    is_named <- is.character(attr(ways, "row.names")) && nrow(ways) != history$input_rows
    lapply(ways, function(way) {
      vector_clusters(object, setNames(way, if (is_named) rownames(ways)), history)
    })
  } else {
    list(vector_clusters(object, cluster, history))
  }
  units <- latent_clusters(history)[history$subject]
  by_unit <- lapply(by_row, function(values) {
    values <- plain_text(values)[ifelse(is.na(values), NA, seq_along(values))]
    present <- which(!is.na(values))
    first <- values[present][match(seq_len(max(units)), units[present])]
    wrong <- c(which(is.na(first)), units[which(values != first[units])])
    if (length(wrong) > 0) {
      abort(
        "argument",
        "`cluster` must have one value for each %s, but is missing or changes for %s.",
        if (is.null(history$group)) "subject" else "group that shares a latent variable",
        listing(unique(unit_names(history)[wrong]), 3)
      )
    }
    first
  })
  as_frame(setNames(by_unit, paste0("cluster", seq_along(by_unit))))
}

# The formula's variables on each row of the `history`. Data that the fit did not keep must still
# have the same rows.
formula_clusters <- function(object, formula, history) {
  variables <- all.vars(formula)
  if (!is_one_sided(formula) || length(variables) == 0) {
    abort("argument", "A formula for clusters must be one-sided and name columns, as ~ site does.")
  }
  rows <- user_rows(object$model, history)
  if (!all(variables %in% names(rows))) {
    data <- call_data(object, environment(formula), variables)
    ids <- if (is.data.frame(data)) data[[object$model$columns$id]][history$row]
    if (!identical(plain_text(ids), plain_text(history$id[history$subject]))) {
      abort(
        "argument",
        c(
          "The clusters %s need the fit's data, which cannot be found or have changed. Give a ",
          "vector named by subject, or give `cluster` when fitting."
        ),
        deparse1(formula)
      )
    }
    check_columns(variables, data, "argument", "for the clusters", "data")
    rows <- as.data.frame(data)[history$row, variables, drop = FALSE]
  }
  as.list(stats::model.frame(formula, rows, na.action = NULL))
}

# The `values` on each row of the `history`, if they were given by row or by unit.
vector_clusters <- function(object, values, history) {
  units <- latent_clusters(history)[history$subject]
  names <- unit_names(history)
  if (length(values) %in% c(history$input_rows, length(units))) {
    # model.frame() has the rows that were used, in the order of the history.
    is_as_used <- length(values) != history$input_rows ||
      any(vapply(user_rows(object$model, history), identical, NA, unname(values)))
    return(if (is_as_used) values else values[history$row])
  }
  if (all(names %in% names(values)) && !anyDuplicated(names(values))) {
    return(values[match(names, names(values))][units])
  }
  if (!is.null(names(values)) && !identical(names(values), names)) {
    template <- "The names of `cluster` must be the ids, each once. They lack or repeat %s."
    repeated <- names(values)[duplicated(names(values))]
    abort("argument", template, listing(union(without(names, names(values)), repeated), 3))
  }
  if (length(values) != length(names)) {
    abort(
      "argument",
      c(
        "`cluster` has %s, but the data have %s and estfun() has %s. Give a formula such as ",
        "~ site, or name the values by id."
      ),
      counted(length(values), "value"),
      counted(history$input_rows, "row"),
      length(names)
    )
  }
  if (is.null(names(values))) {
    check_one_order(values, rank(tapply(history$row, units, min), ties.method = "first"))
    inform(
      "cluster",
      c(
        "`cluster` has no names, so its values are taken in the order of the sorted ids: %s. ",
        "If it came from a table in another order, name it by id, or give a formula such as ~ site."
      ),
      listing(names, 3)
    )
  }
  values[units]
}

# Refuses unnamed clusters that would group the units differently in the order of the data than in
# that of the sorted ids. `places` are those of the units, by their first rows in the data.
check_one_order <- function(values, places) {
  grouping <- function(values) match(values, unique(values))
  if (!identical(grouping(values), grouping(values[places]))) {
    abort(
      "argument",
      c(
        "`cluster` could be in the order of the sorted ids, as estfun() is, or in that of the ",
        "data. Give a formula such as ~ site, a value for each row, or name the values by id."
      )
    )
  }
}
