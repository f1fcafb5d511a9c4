# Methods for broom.helpers, and so for gtsummary: see ?interop.
# nolint start: object_name_linter, object_length_linter.

# These packages find variables, labels and reference levels as for lm(). So they get an imitation
# of one, with the parametric terms of all the intensities and a row for each subject.
#' @exportS3Method broom.helpers::model_get_model
model_get_model.splinemsm <- function(model) {
  model <- check_fit(model)$model
  rows <- entered_history(rows_of(model))
  data <- with_latent_columns(take_rows(rows$frame, which(is_first(rows))), model)
  blocks <- forecast_blocks(model)
  labels <- unlist(lapply(blocks, function(block) attr(block$parametric, "term.labels")))
  terms <- terms(stats::reformulate(c("1", unique(labels))))
  frames <- lapply(unname(blocks), function(block) as.list(block_frame(block, data)))
  frame <- as_frame(do.call(c, frames)[rownames(attr(terms, "factors"))], nrow(data))
  for (name in intersect(names(frame), names(model$labels))) {
    attr(frame[[name]], "label") <- model$labels[[name]]
  }
  contrasts <- do.call(c, lapply(unname(blocks), `[[`, "contrasts"))
  structure(
    list(
      terms = terms,
      model = structure(frame, terms = terms),
      contrasts = contrasts[intersect(names(contrasts), names(frame))],
      xlevels = lapply(Filter(is.factor, frame), levels)
    ),
    class = c("splinemsm_terms", "lm")
  )
}

#' @exportS3Method broom.helpers::model_get_coefficients_type
model_get_coefficients_type.splinemsm_terms <- function(model) "prop_hazard"

#' @exportS3Method broom.helpers::model_get_coefficients_type
model_get_coefficients_type.splinemsm <- model_get_coefficients_type.splinemsm_terms
# nolint end
