# The paper's analysis of the heart transplant data. The argument is the folder for the plots.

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
