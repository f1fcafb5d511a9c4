#' Each subject's latent values
#'
#' Gives what each subject's rows say of the [latent] variables, at the estimate.
#'
#' @param object A fit with `latent`.
#' @param newdata A data frame of visits, like the fit's data; or `NULL` for those. One row is
#'   enough for a subject.
#' @return A data frame with a row for each subject: the id and any `by`; for a normal variable `z`,
#'   its posterior mean `z` and standard deviation `z.sd`; for classes `g`, the likeliest class `g`
#'   and the probability of each, as `p.g.1`; and for stayers, the probability `p.stayer`.
#' @examples
#' fit <- splinemsm(years ~ 1, IDM_cav, PTNUM, state, death = TRUE,
#'                  transitions = c("1->2", "1->3", "2->3"), latent = latent_stayers("1->2"))
#' head(latent_values(fit))
#' @export
latent_values <- function(object, newdata = NULL) {
  object <- check_fit(object)
  model <- object$model
  latent <- model$process$latent %||% abort("argument", "This model was fitted without `latent`.")
  history <- if (is.null(newdata)) {
    rows_of(model, "Give `newdata`.")
  } else {
    with_one_more_row(object, read_history(model, newdata, "newdata", single_rows = TRUE))
  }
  local_progress("Working")
  nodes <- posterior_nodes(object, history)
  values <- latent_node_frame(latent, nodes)
  mean_of <- function(values) c(rowsum(nodes$chance * values, nodes$subject))
  columns <- setNames(list(history$id), model$columns$id)
  columns[model$columns$group] <- list(history$group[is_first(history)])
  for (name in latent$normals) {
    means <- mean_of(values[[name]])
    spread <- sqrt(mean_of((values[[name]] - means[nodes$subject])^2))
    columns[paste0(name, c("", ".sd"))] <- list(means, spread)
  }
  for (name in class_names(latent)) {
    levels <- latent$factors[[name]]
    chances <- lapply(levels, function(level) mean_of(values[[name]] == level))
    columns[[name]] <- levels[max.col(do.call(cbind, chances), "first")]
    columns[paste("p", name, levels, sep = ".")] <- chances
  }
  columns$p.stayer <- if (length(latent$shut) > 0) mean_of(values$stayer)
  as_frame(columns)
}
