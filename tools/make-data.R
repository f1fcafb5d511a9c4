# Derives data/IDM_cav.rda from msm::cav. Run from the package's root.

cav <- msm::cav
cav <- cav[!is.na(cav$pdiag) & cav$years <= 15, ]

# The worst grade so far, so that the disease never regresses; mild and severe are merged.
IDM_cav <- data.frame( # nolint: object_name_linter.
  PTNUM = cav$PTNUM,
  years = cav$years,
  state = c(1, 2, 2, 3)[cav$statemax],
  dage = cav$dage,
  pdiag = as.numeric(cav$pdiag == "IHD")
)
stopifnot(nrow(IDM_cav) == 2803, length(unique(IDM_cav$PTNUM)) == 614)
save(IDM_cav, file = "data/IDM_cav.rda", compress = "xz")
