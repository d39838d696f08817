# Two parametric bootstraps of Efron and Narasimhan (2020), recorded in analyses.json.
# Run it in this folder, with PYBCA_DATA naming the folder of neonates.csv: Rscript analyses.R

variance_ratio <- function(B) {
  s1 <- rchisq(B, 10) / 10
  s2 <- rchisq(B, 42) / 42
  list(t0 = 1, tt = s1 / s2, bb = cbind(s1, s2))
}

logistic <- function(X, y, column, B) {
  M <- cbind(1, X)
  w <- 1 + 3 * y
  fit <- function(y) glm.fit(M, y, w, family = binomial(), control = list(epsilon = 1e-12))
  observed <- fit(y)
  ystar <- replicate(B, rbinom(length(y), 1, observed$fitted.values))
  tt <- apply(ystar, 2, function(y) fit(y)$coefficients[[column + 1]])
  list(t0 = observed$coefficients[[column + 1]], tt = tt, bb = t(ystar) %*% M)
}

made_up <- function(B) {
  X <- matrix(rnorm(600), 200, 3)
  logistic(X, rbinom(200, 1, plogis(X[, 1] - 1)), 1, B)
}

neonates <- function(B) {
  data <- read.csv(file.path(Sys.getenv("PYBCA_DATA"), "neonates.csv"))
  logistic(as.matrix(data[1:11]), data$y, which(names(data) == "resp"), B)
}

record <- function(analysis, seed, B) {
  set.seed(seed)
  result <- analysis(B)
  list(
    seed = seed, B = B, t0 = result$t0, tt = result$tt[seq(B / 20, B, B / 20)],
    bb = unname(colSums(seq_len(B) * result$bb)), following = runif(1)
  )
}

recorded <- list(
  variance_ratio = record(variance_ratio, 1234, 16000),
  made_up = record(made_up, 5, 200),
  neonates = record(neonates, 3891, 2000)
)
jsonlite::write_json(recorded, "analyses.json", auto_unbox = TRUE, digits = NA, pretty = TRUE)
