# Records what rms finds in the selectors' made-up data. Run `Rscript record.R` in this folder.
# Recorded with R 4.2.2, rms 6.5-0 and survival 3.5-3.
suppressMessages(library(rms))
library(survival)
clinic <- read.csv("../../../plugins/selectors/recorded/clinic.csv")
fits <- list(
  logistic = lrm(logistic ~ a + b + c + d + e + f + g, clinic, x = TRUE, y = TRUE),
  normal = ols(normal ~ a + b + c + d + e + f + g, clinic, x = TRUE, y = TRUE)
)
tables <- NULL
for (model in names(fits)) for (B in c(20, 5000)) {
  set.seed(1)
  found <- unclass(validate(fits[[model]], B = B))[, c("index.orig", "optimism")]
  tables <- rbind(tables, data.frame(model, B, index = rownames(found), signif(found, 9)))
}
write.csv(tables, "validate.csv", row.names = FALSE, quote = FALSE)
set.seed(1)
curve <- unclass(calibrate(fits$logistic, B = 20))
curve <- curve[, c("predy", "calibrated.orig", "calibrated.corrected")]
write.csv(signif(curve, 6), "calibrate.csv", row.names = FALSE, quote = FALSE)
# A Cox model, whose times have ties.
clinic$time <- ceiling(10 * exp(-clinic$normal / 2))
clinic$event <- as.numeric(clinic$fold != 1)
cox <- cph(Surv(time, event) ~ a + b + c + d, clinic, x = TRUE, y = TRUE, eps = 1e-8)
set.seed(1)
found <- unclass(validate(cox, B = 10))[c("Dxy", "Slope"), c("index.orig", "optimism")]
layered <- coxph(Surv(time, event) ~ a + b + c + strata(d), clinic)
found <- rbind(found, stratified = c(concordance(layered)$concordance, NA))
write.csv(signif(found, 9), "cox.csv", quote = FALSE)
