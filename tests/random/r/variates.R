# Records R's draws in variates.json. Run it in this folder: Rscript variates.R

seeds <- c(1, 1234, -7, 2147483647)
cases <- list()

# Keeps the first draws, a total that depends on all of them and on their order, and the next
# uniform, which shows where the stream stopped. asinh keeps heavy tails from hiding the rest.
record <- function(name, ..., seed = seeds[length(cases) %% 4 + 1]) {
  arguments <- list(...)
  set.seed(seed)
  x <- if (name == "sample") weighted(...) - 1 else as.double(do.call(name, arguments))
  cases[[length(cases) + 1]] <<- list(
    name = name, seed = seed, arguments = arguments, first = I(head(x, 3)),
    total = sum(seq_along(x) * asinh(x)), following = runif(1)
  )
}

# Weights are recycled, which makes ties, or else are the cubes of uniforms.
weighted <- function(n, size, replace, prob = NULL) {
  weights <- if (identical(prob, "cubes")) runif(n)^3 else if (length(prob)) rep_len(prob, n)
  sample.int(n, size, replace, weights)
}

record("runif", 50, min = c(-1, 2, 3), max = c(3, 9))
record("rnorm", 50, mean = c(1, -20), sd = c(0, 1, 3))
record("rexp", 5000)
record("rexp", 50, rate = c(0.001, 7))
for (shape in c(0.01, 0.5, 0.999, 1, 1.2, 3.686, 3.7, 13.022, 13.1, 1e3, 1e12))
  record("rgamma", 5000, shape)
record("rgamma", 200, c(0, 0.3, 4), c(2, 0.1))
record("rgamma", 200, c(0.3, 4), scale = c(2, 0, 0.1))
record("rchisq", 500, c(0, 1, 10, 42, 2.5))
record("rchisq", 500, c(0, 1, 10), ncp = c(0, 0.1, 5, 30, 1e4))
record("rt", 500, c(0.5, 1, 5, Inf, 300))
record("rt", 500, c(1, 5), ncp = c(0, 2, -1))
record("rt", 50, 5, ncp = 0)
record("rf", 500, c(1, 10, Inf), c(42, Inf, 0.5, 2))
record("rf", 500, c(1, 10), c(3, 42), ncp = c(0, 3, 50))
record("rf", 50, 10, 42, ncp = 0)
for (mean in list(1e-3, 3, 9.999, 10, 16, 50, 1e3, 3e9, 1e15, c(0, 3, 30, 0.5, 12)))
  record("rpois", 5000, mean)
for (size in c(1, 10, 59, 60, 100, 1000, 1e5, 5e7))
  for (prob in c(0.03, 0.5, 0.7)) record("rbinom", 3000, size, prob)
record("rbinom", 500, 2e9, 1e-8)
record("rbinom", 500, 2^31 - 2, 0.999)
record("rbinom", 500, c(0, 1, 5, 100, 1e9), c(0, 1, 2e-8, 1e-17))
record("rbinom", 500, c(0, 1, 5, 100, 400), c(0, 1, 0.5, 0.2, 0.9, 0.01))
record("rbinom", 2, c(5, 50, 500), c(0.1, 0.2, 0.3, 0.4))
record("rbinom", 3000, 1e9, 0.5)
for (n in c(1, 7, 200, 201, 600))
  for (prob in list("cubes", 0.1, c(3, 1, 2, 2, 0))) {
    record("sample", n, 500, TRUE, prob)
    record("sample", n, ceiling(n / 2), FALSE, prob)
  }
record("sample", 600, 1, FALSE, "cubes")
record("sample", 600, 500, TRUE, c(100, 1, 1))
record("sample", 70000, 500, TRUE, "cubes")
record("sample", 1e7 + 1, 20000, FALSE)
record("sample", 1e12, 10, FALSE)

# A slightly wrong constant changes too few draws to be seen above. So close in on a parameter at
# which one proposal turns from accepted to rejected, and record both sides.
edge <- function(name, seed, low, high, ...) {
  stop_at <- function(value) {
    set.seed(seed)
    do.call(name, list(300, ..., value))
    runif(1)
  }
  if (stop_at(low) == stop_at(high)) return()
  while (high - low > 1e-9 * low) {
    middle <- signif((low + high) / 2, 12)
    if (stop_at(middle) == stop_at(low)) low <- middle else high <- middle
  }
  for (value in c(low, high)) record(name, 300, ..., value, seed = seed)
}
for (seed in 1:5) {
  edge("rgamma", seed, 1, 3)
  edge("rgamma", seed, 4, 13)
  edge("rpois", seed, 10.2, 11.1)
  edge("rbinom", seed, 0.4, 0.402, 1000)
}

lines <- sapply(cases, jsonlite::toJSON, auto_unbox = TRUE, digits = NA)
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "variates.json")

# This state's next uniform is the largest, which the rounded masses of a huge size don't reach.
set.seed(1)
.Random.seed[c(2, 4)] <- c(1L, 316513203L)
x <- rbinom(2, 2e9, 2e-9)
cat("After the largest uniform:", x, "at position", .Random.seed[2], "\n")
