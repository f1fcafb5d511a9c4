# Drops rows that cannot be used, and counts them for one message.

drop_records <- function(records, drop, cause) {
  if (!any(drop)) {
    return(records)
  }
  records$dropped <- c(records$dropped, setNames(sum(drop), cause))
  take_records(records, which(!drop))
}

drop_incomplete <- function(records) {
  fields <- c(id = "id", time = "time", state = "recorded", weight = "weight")
  if (!anyNA(records[fields], recursive = TRUE)) {
    return(records)
  }
  empty <- is.na(records$id) & is.na(records$time) & is.na(records$recorded)
  records <- drop_records(records, empty, "empty")
  for (name in names(fields)) {
    records <- drop_records(records, is.na(records[[fields[name]]]), paste("with a missing", name))
  }
  records
}

report_dropped <- function(records, total) {
  causes <- toString(paste(records$dropped, names(records$dropped)))
  if (length(records$row) == 0) {
    abort("data", "No subject has two usable rows. Rows dropped: %s.", causes)
  }
  sentences <- c(
    if (!is.null(records$dropped)) {
      sprintf("Dropped %s of %s rows: %s.", sum(records$dropped), total, causes)
    },
    if (!is.null(records$dropped) && isTRUE(records$carriable)) {
      paste(
        "Losing the states seen on those rows can bias the fit: `missing = \"carry\"` keeps them,",
        "with each subject's last known value."
      )
    },
    if (any(records$unstated)) {
      paste(
        "Kept",
        counted(sum(records$unstated), "row"),
        "with a missing state, as alive in an unknown state, because covariates change there."
      )
    }
  )
  if (length(sentences) > 0) inform("dropped", "%s", paste(sentences, collapse = " "))
}
