# The paper's analysis of the heart transplant data, and then ours. The argument is the folder for
# the plots.

library(splinemsm)
folder <- c(commandArgs(trailingOnly = TRUE), ".")[1]
dir.create(folder, showWarnings = FALSE, recursive = TRUE)
set.seed(1)

save_plot <- function(name, height, code) {
  file <- file.path(folder, paste0(name, ".png"))
  png(file, width = 9, height = height, units = "in", res = 110)
  on.exit({
    dev.off()
    cat("Wrote", file, "\n")
  })
  invisible(code)
}

f <- years ~ s(years, bs = "cr", k = 10) + dage + pdiag
fit <- fmsm(
  formula = list(f, f, 0, f, 0, 0),
  data = IDM_cav,
  id = PTNUM,
  state = state,
  death = TRUE
)
print(summary(fit))
cat("\n")
conv.check(fit)
cat("\n")

patient <- data.frame(years = 0:5, dage = 26, pdiag = 1)
save_plot("smooths", 3, plot(fit))
save_plot("intensities", 3, Q.pred(fit, patient, plot.Q = TRUE))
p <- save_plot("probabilities", 5.5, P.pred(fit, patient, plot.P = TRUE))

cat("\nFive-year transition probabilities, for a donor aged 26 and ischaemic heart disease:\n")
cells <- sprintf("%.2f (%.2f, %.2f)", p$P.pred, p$P.CI.lower, p$P.CI.upper)
states <- c("no CAV", "CAV", "dead")
print(noquote(matrix(cells, 3, dimnames = list(from = states, to = states))[1:2, ]))

cat(
  "\nfmsm() reproduces the paper, which holds intensities constant between visits. For new",
  "analyses use\n"
)
cat(
  "splinemsm(), in which time runs on. It finds the deaths just after surgery that the paper's",
  "fit misses.\n\n"
)
best <- splinemsm(
  years ~ s(years) + dage + pdiag,
  data = IDM_cav,
  id = PTNUM,
  state = state,
  death = TRUE,
  transitions = c("1->2", "1->3", "2->3")
)
print(summary(best))
cat("\n")
save_plot("splinemsm-smooths", 3, plot(best))
cat("\nThe same probabilities:\n")
print(predict(best, patient[1, -1], times = 5, from = 1:2), digits = 2)
