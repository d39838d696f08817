# Writes survival.json: what R's survival package gives on made-up data.
library(survival)
numbers <- function(x) paste0("[", paste(ifelse(is.na(x), "NaN", sprintf("%.17g", x)), collapse = ", "), "]")
json <- function(x) {
  if (is.list(x)) paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}")
  else numbers(x)
}

case <- function(time, event, risk = rev(seq_along(time)) %/% 2, weights = rep(1, length(time))) {
  fit <- survfit(Surv(time, event) ~ 1, weights = weights)
  t <- c(min(time), median(time), mean(time), max(time), max(time) + 1)
  pairs <- concordance(Surv(time, event) ~ risk, weights = weights, reverse = TRUE)
  list(
    time = time, event = event, risk = risk, weights = weights, t = sort(t),
    survival = summary(fit, times = sort(t), extend = TRUE)$surv,
    survival_se = summary(fit, times = sort(t), extend = TRUE)$std.err,
    rmst = sapply(sort(t), function(end) summary(fit, rmean = end)$table[["rmean"]]),
    rmst_se = sapply(sort(t), function(end) summary(fit, rmean = end)$table[["se(rmean)"]]),
    median_survival = summary(fit)$table[["median"]],
    concordance = pairs$concordance, concordance_se = sqrt(pairs$var)
  )
}

set.seed(1)
risk <- round(rnorm(30), 2)
time <- round(rexp(30, exp(risk)), 3)
event <- rbinom(30, 1, 0.7)
cases <- list(
  untied = case(time, event, risk),
  tied = case(ceiling(3 * time), event, round(risk)),
  weighted = case(ceiling(3 * time), event, round(risk), round(runif(30, 0.5, 3), 1)),
  half_then_a_drop = case(c(1, 2, 3, 4), c(1, 1, 0, 1)),
  half_to_the_end = case(c(1, 2, 3, 4), c(1, 1, 0, 0)),
  never_half = case(c(1, 2, 3, 4), c(1, 0, 0, 0)),
  events_at_zero = case(c(0, 0, 0, 1, 2), c(1, 0, 1, 1, 0)),
  tied_within_rounding = case(c(0.3, 0.1 + 0.2, 0.7, 0.9, 1), c(0, 1, 1, 1, 0))
)
writeLines(json(cases), "survival.json")
