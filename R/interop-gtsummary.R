# The method for gtsummary, which does the rest through broom.helpers: see ?interop.

#' @exportS3Method gtsummary::tbl_regression
# nolint start: object_name_linter.
tbl_regression.splinemsm <- function(x, ...) {
  table <- NextMethod()
  # Version 2.1 does not head the groups by itself.
  table <- gtsummary::modify_table_body(table, function(body) {
    body$groupname_col <- body[["groupname_col"]] %||% as.character(body$y.level)
    body[union("groupname_col", names(body))]
  })
  gtsummary::modify_table_styling(
    table,
    "groupname_col",
    label = "**Transition**",
    hide = FALSE,
    align = "left"
  )
}
# nolint end
