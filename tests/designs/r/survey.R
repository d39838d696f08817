# Writes survey.json: what R's survey package gives for groups, shares, quantiles and regressions.
suppressMessages(library(survey))
json <- function(x) {
  if (is.list(x)) paste0("{", paste0('"', names(x), '": ', sapply(x, json), collapse = ",\n"), "}")
  else paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
}

set.seed(7)
n <- 240
s <- data.frame(stratum = rep(0:7, each = 30), psu = rep(0:23, each = 10))
shared <- rnorm(24)[s$psu + 1]
s$w <- round(runif(n, 20, 80))
s$x <- round(rnorm(n), 2)
s$kind <- sample(0:2, n, TRUE)
s$y <- round(10 + s$x + s$kind / 2 + shared + rnorm(n), 3)
s$yes <- rbinom(n, 1, plogis(s$x - 1 + shared))
s$count <- rpois(n, exp(1 + s$x / 3 + shared / 4))
s$area <- findInterval(s$psu, c(5, 12))

clusters <- svydesign(~psu, strata = ~stratum, weights = ~w, data = s)
jackknife <- as.svrepdesign(clusters, "JKn", mse = TRUE)
areas <- function(f) sapply(0:2, f)
both <- function(fit) c(coef(fit), SE(fit))
fits <- function(d) {
  fit <- function(formula, family = gaussian()) {
    both(do.call(svyglm, list(formula, d, family = family, control = glm.control(1e-12))))
  }
  list(
    linear = fit(y ~ factor(kind) + x),
    logistic = fit(yes ~ x, family = quasibinomial()),
    probit = fit(yes ~ x, family = quasibinomial("probit")),
    poisson = fit(count ~ x + offset(log(kind + 1)), family = quasipoisson()),
    gamma = fit(y ~ x, family = Gamma("log")),
    inverse = fit(y ~ x, family = Gamma())
  )
}
share <- function(d) confint(svyciprop(~yes, d, method = "beta"))
cat(json(list(
  data = as.list(s),
  df = areas(function(a) degf(subset(clusters, area == a))),
  jackknife_df = areas(function(a) degf(subset(jackknife, area == a))),
  area_se = areas(function(a) SE(svymean(~y, subset(jackknife, area == a)))),
  share = share(jackknife),
  area_share = share(subset(jackknife, area == 2)),
  quantiles = svyquantile(~y, jackknife, c(0.25, 0.5, 0.8))$y,
  jackknife = fits(jackknife),
  area = fits(subset(jackknife, area == 2)),
  linearised = fits(clusters)
)), "\n", file = "survey.json", sep = "")
