# Makes up clinic.csv, and records in fits.csv what step, glm and glmnet find in it.
# Run `Rscript record.R` in this folder. Recorded with R 4.2.2 and glmnet 4.1-6.
suppressMessages(library(glmnet))
set.seed(15)
n <- 160
clinic <- data.frame(a = rnorm(n), b = rnorm(n, 50, 10), c = rexp(n), d = rbinom(n, 1, 0.3))
clinic$e <- clinic$a + rnorm(n)
clinic <- round(clinic, 3)
clinic$f <- sample(c("p", "q", "r"), n, TRUE)
clinic$g <- sample(c("s", "t", "u", "v"), n, TRUE)
clinic$w <- sample(1:3, n, TRUE)
clinic$o <- round(runif(n, -0.5, 0.5), 3)
clinic$fold <- sample(rep(1:5, length.out = n))
eta <- with(clinic, o + 0.7 * a + 0.03 * (b - 50) - 0.2 * c + (f == "r") * (0.6 - 0.5 * a))
clinic$logistic <- rbinom(n, 1, plogis(eta))
clinic$poisson <- rpois(n, exp(eta / 2))
clinic$normal <- round(eta + rnorm(n, sd = 1.5), 3)
clinic$risk <- rbinom(n, 1, exp(-1.4 + 0.15 * clinic$a))
# How often each row is in each resample. The first is the data themselves.
counts <- cbind(1, rmultinom(3, n, rep(1, n)))
colnames(counts) <- paste0("resample", 0:3)
write.csv(cbind(clinic, counts), "clinic.csv", row.names = FALSE, quote = FALSE)

families <- c(logistic = "binomial", poisson = "poisson", normal = "gaussian")
lines <- "case,resample,values"
keep <- function(case, values) {
  values <- values[values != 0]
  pairs <- paste0(names(values), "=", signif(values, 10), collapse = " ")
  lines <<- c(lines, paste(paste(case, collapse = " "), resample, pairs, sep = ","))
}
tight <- glm.control(epsilon = 1e-15, maxit = 500)

for (resample in 0:3) for (weighted in c("plain", "weighted")) {
  rows <- clinic[rep(1:n, counts[, resample + 1]), ]
  if (weighted == "plain") rows <- transform(rows, w = 1, o = 0)
  X <- model.matrix(~ a + b + c + d + e + f + g, rows)[, -1]
  for (link in c("probit", "cloglog", "log")) {
    start <- if (link == "log") c(-2, 0, 0, 0)
    fit <- glm(risk ~ a + f, binomial(link), rows, w, offset = o, start = start, control = tight)
    keep(c("glm", link, weighted), coef(fit))
  }
  for (name in names(families)) {
    family <- families[[name]]
    if (name == "normal") rows$o <- 0
    y <- rows$y <- rows[[name]]
    model <- function(formula) {
      if (name == "normal") return(lm(formula, rows, weights = w))
      glm(formula, family, rows, weights = w, control = tight)
    }
    full <- y ~ a * f + b * d + c + e + g + offset(o)
    for (criterion in c("aic", "bic")) {
      k <- if (criterion == "aic") 2 else log(n)
      keep(c("backward", name, weighted, criterion), coef(step(model(full), k = k, trace = 0)))
      if (name == "normal") next
      fit <- step(model(y ~ offset(o)), full, direction = "forward", k = k, trace = 0)
      keep(c("forward", name, weighted, criterion), coef(fit))
    }
    rows$X <- X
    settings <- list(
      lasso = list(standardize = FALSE),
      standardized = list(),
      origin = list(intercept = FALSE),
      adaptive = list(
        standardize = FALSE, penalty.factor = 1 / abs(coef(model(y ~ X + offset(o)))[-1])
      )
    )
    for (kind in names(settings)) {
      columns <- if (kind == "origin") X[, 1:5] else X
      call <- function(f, ...) do.call(f, c(settings[[kind]], list(
        x = columns, y = y, family = family, weights = rows$w, offset = rows$o, thresh = 1e-20,
        maxit = 1e7, ...
      )))
      for (penalty in c(0.05, 0.005)) {
        keep(c(kind, name, weighted, penalty), coef(call(glmnet, lambda = penalty))[, 1])
      }
      if (name == "normal" || kind == "origin" || weighted == "plain") next
      tuned <- call(cv.glmnet, lambda = call(glmnet)$lambda, foldid = rows$fold)
      keep(c(kind, name, weighted, "cv"), coef(tuned, s = "lambda.min")[, 1])
      grid <- c(top = tuned$lambda[1], length = length(tuned$lambda), least = min(tuned$cvm))
      keep(c(kind, name, weighted, "grid"), grid)
    }
  }
}
writeLines(lines, "fits.csv")

# The other ways to select, in options.csv. Each case is named by its selector, family and options.
# By p-values: drop the worst term if it is above stay, or else add the best if it is below enter.
by_p_values <- function(fit, scope, enter, stay, test) repeat {
  dropped <- drop.scope(fit, scope$lower)
  added <- add.scope(fit, scope$upper)
  p_of <- function(table) setNames(table[[ncol(table)]], rownames(table))[-1]
  if (length(dropped) && max(p <- p_of(drop1(fit, dropped, test = test))) > stay) {
    fit <- update(fit, paste("~ . -", names(which.max(p))))
  } else if (length(added) && min(p <- p_of(add1(fit, added, test = test))) < enter) {
    fit <- update(fit, paste("~ . +", names(which.min(p))))
  } else return(fit)
}
lines <- "case,resample,values"
for (resample in 0:3) for (name in names(families)) {
  rows <- clinic[rep(1:n, counts[, resample + 1]), ]
  family <- families[[name]]
  if (name == "normal") rows$o <- 0
  y <- rows$y <- rows[[name]]
  model <- function(formula) eval(if (name == "normal") bquote(lm(.(formula), rows, weights = w))
    else bquote(glm(.(formula), family, rows, weights = w, control = tight)), globalenv())
  for (kept in c("", "keep=g,c")) {
    scope <- list(
      lower = if (kept == "") y ~ offset(o) else y ~ g + c + offset(o),
      upper = y ~ a * f + b * d + c + e + g + offset(o)
    )
    case <- function(kind, ...) gsub(",", "+", c(kind, name, ..., kept[kept != ""]))
    test <- if (name == "normal") "F" else "LRT"
    tested <- function(start, enter, stay) coef(by_p_values(model(start), scope, enter, stay, test))
    for (start in c("full", "empty")) {
      first <- if (start == "full") scope$upper else scope$lower
      for (criterion in c("aic", "bic")) {
        fit <- step(model(first), scope, k = if (criterion == "aic") 2 else log(n), trace = 0)
        keep(case("stepwise", paste0("start=", start), paste0("criterion=", criterion)), coef(fit))
      }
      options <- c(paste0("start=", start), "criterion=pvalue enter=0.15 stay=0.15")
      keep(case("stepwise", options), tested(first, 0.15, 0.15))
    }
    keep(case("forward", "criterion=pvalue"), tested(scope$lower, 0.05, 1))
    keep(case("backward", "criterion=pvalue"), tested(scope$upper, 0, 0.1))

    X <- model.matrix(~ a + b + c + d + e + f + g, rows)[, -1]
    free <- kept == "" | !grepl("^[gc]", colnames(X))
    call <- function(f, ...) f(
      X, y, family = family, weights = rows$w, offset = rows$o, penalty.factor = 1 * free,
      thresh = 1e-20, maxit = 1e7, ...
    )
    # In least squares glmnet scales y, and so its elastic net is not scikit-learn's.
    for (ratio in c(1, if (name != "normal") 0.3)) for (scaled in c(FALSE, TRUE)) {
      options <- paste0("l1_ratio=", ratio, " standardize=", if (scaled) "True" else "False")
      net <- function(f, ...) call(f, alpha = ratio, standardize = scaled, ...)
      shrunken <- coef(net(glmnet, lambda = 0.04))[, 1]
      keep(case("lasso", options, "penalty=0.04"), shrunken)
      chosen <- X[, shrunken[-1] != 0, drop = FALSE]
      refit <- setNames(coef(model(y ~ chosen + offset(o))), c("(Intercept)", colnames(chosen)))
      keep(case("lasso", options, "penalty=0.04 relax=True"), refit)
      tuned <- net(cv.glmnet, lambda = net(glmnet)$lambda, foldid = rows$fold)
      keep(case("lasso", options, "criterion=cv_1se folds=fold"), coef(tuned, "lambda.1se")[, 1])
    }
  }
}
writeLines(lines, "options.csv")
