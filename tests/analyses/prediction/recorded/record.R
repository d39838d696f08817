# Records what rms finds in the selectors' made-up data. Run `Rscript record.R` in this folder.
# Recorded with R 4.2.2 and rms 6.5-0.
suppressMessages(library(rms))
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
