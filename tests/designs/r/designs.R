# Writes designs.json: what R's boot and survey packages give on made-up data.
suppressMessages({library(boot); library(survey)})
json <- function(x) {
  if (is.list(x)) paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}")
  else paste0("[", paste(sprintf("%.15g", x), collapse = ", "), "]")
}

set.seed(1)
x <- round(exp(rnorm(21)), 3)
y <- round(x + rnorm(21), 3)
g <- c(7, rep(c(10, 2, 2, -1), 5))
with_variance <- function(d, i) c(mean(d[i]), var(d[i]) / length(i))
first_last <- function(d, i) c(mean(d[i]), d[i][2] - d[i][21])
after <- function(seed, ...) {
  set.seed(seed)
  list(t = boot(x, first_last, 12, ...)$t, following = runif(1))
}
set.seed(5)
b <- boot(x, with_variance, 999)
limits <- boot.ci(b, 0.9, c("norm", "stud"))
ratio <- function(d, w) sum(w * d[, 1]) / sum(w * d[, 2])
# abc.ci's weights sum to 1 within each stratum.
pooled <- function(d, w) weighted.mean(d, w * ave(d, g[-1], FUN = length))
boots <- list(
  x = x, y = y, g = g,
  plain = after(2),
  numbered = after(3, strata = g),
  levelled = after(4, strata = factor(g, c(2, 10, 7, -1))),
  normal = limits$normal[2:3],
  studentized = limits$student[4:5],
  abc_mean = abc.ci(x, weighted.mean, conf = 0.95)[2:3],
  abc_variance = abc.ci(x, function(d, w) sum(w * d^2) - sum(w * d)^2, conf = 0.9)[2:3],
  abc_ratio = abc.ci(cbind(y, x), ratio, conf = 0.95)[2:3],
  abc_strata = abc.ci(x[-1], pooled, strata = g[-1], conf = 0.95)[2:3]
)

set.seed(6)
sizes <- c(2, 2, 3, 4, 2, 5)
s <- data.frame(stratum = rep(rep(1:6, sizes), each = 3), psu = rep(sequence(sizes), each = 3))
s$w <- round(runif(54, 20, 80), 1)
s$y <- round(10 + rep(rnorm(18), each = 3) + rnorm(54), 2)
s$z <- round(runif(54, 1, 3), 2)
s$N <- c(3, 2, 10, 6, 40, 7)[s$stratum]
s$group <- rep(0:1, 27)
s$gappy <- ifelse(s$stratum == 4 & s$psu == 1, NA, s$y)
facts <- function(d) list(
  mean = c(coef(svymean(~y, d)), SE(svymean(~y, d)), confint(svymean(~y, d), df = degf(d))),
  total = c(coef(svytotal(~y, d)), SE(svytotal(~y, d))),
  ratio = c(coef(svyratio(~y, ~z, d)), SE(svyratio(~y, ~z, d))),
  covariance = vcov(svymean(~y + z, d)),
  groups = SE(svyby(~y, ~group, d, svytotal)),
  gappy = SE(svytotal(~gappy, d, na.rm = TRUE)),
  df = degf(d)
)
described <- function(...) svydesign(strata = ~stratum, weights = ~w, data = s, nest = TRUE, ...)
jackknife <- as.svrepdesign(described(ids = ~psu), "JKn")
W <- weights(jackknife, "analysis")
given <- function(...) svrepdesign(data = s, weights = ~w, repweights = W, type = "other", ...)
surveys <- list(
  data = as.list(s[names(s) != "gappy"]),
  clusters = facts(described(ids = ~psu)),
  fpc = facts(described(ids = ~psu, fpc = ~N)),
  rows = facts(described(ids = ~1)),
  W = W,
  scales = jackknife$scale * jackknife$rscales,
  jackknife = facts(jackknife),
  mse = facts(given(scale = 0.2, rscales = 1, mse = TRUE))
)
cat(json(list(boot = boots, survey = surveys)), "\n", file = "designs.json", sep = "")
