# Derives data/IDM_cav.rda and inst/extdata/cav.csv from msm::cav. Run from the package's root.

cav <- msm::cav
cav <- cav[!is.na(cav$pdiag) & cav$years <= 15, ]

# The worst grade so far, so that the disease never regresses; mild and severe are merged.
# nolint start: object_name_linter.
IDM_cav <- data.frame(
  # nolint end
  PTNUM = cav$PTNUM,
  years = cav$years,
  state = c(1, 2, 2, 3)[cav$statemax],
  dage = cav$dage,
  pdiag = as.numeric(cav$pdiag == "IHD")
)
stopifnot(nrow(IDM_cav) == 2803, length(unique(IDM_cav$PTNUM)) == 614)
save(IDM_cav, file = "data/IDM_cav.rda", compress = "xz")

# The same data as a spreadsheet might hold them, for the first vignette.
spreadsheet <- with(
  IDM_cav,
  data.frame(
    patient = PTNUM,
    years = round(years, 4),
    state = c("well", "CAV", "dead")[state],
    donor_age = dage,
    diagnosis = c("other", "IHD")[pdiag + 1]
  )
)
write.csv(spreadsheet, "inst/extdata/cav.csv", row.names = FALSE, quote = FALSE)
