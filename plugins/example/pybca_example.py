"""A plugin with a selector, families and a statistic. See docs/writing-a-plugin.md."""

import numpy as np

import pybca


class Ridge(pybca.RegressionSelector):
    """Ridge regression, with the penalty chosen by generalised cross-validation."""

    penalties: tuple = (1, 10, 100)

    def fit_arrays(self, X, y):
        shrunk = np.diag(np.arange(X.shape[1]) >= self.intercept)
        solvers = [np.linalg.solve(X.T @ X + p * shrunk, X.T) for p in self.penalties]
        misfits = [np.linalg.norm(y - X @ (S @ y)) / (len(y) - np.trace(S @ X)) for S in solvers]
        best = np.argmin(misfits)
        return pybca.Selection(solvers[best] @ y, self.penalties[best])


class NegativeBinomial(pybca.RegressionFamily):
    """Counts with a log link, and the variance mean + alpha * mean**2."""

    def fit_arrays(self, X, y, offset):
        from scipy.special import digamma
        from statsmodels.api import NegativeBinomialP

        fit = NegativeBinomialP(y, X, offset=offset).fit(maxiter=500, disp=False)
        mean, alpha = fit.predict(), fit.params[-1]
        if not (fit.converged and alpha > 0):
            raise pybca.InputError("The counts show no overdispersion. Use the family 'poisson'.")

        def sufficient(y):  # the slopes in the coefficients, and then in 1 / alpha
            scaled = y / (1 + alpha * mean)
            return [*(X.T @ scaled), np.sum(digamma(y + 1 / alpha) - alpha * scaled)]

        return lambda rng: rng.negative_binomial(1 / alpha, 1 / (1 + alpha * mean)), sufficient


class Exponential:
    """Exponential lifetimes, with a mean for each column."""

    def fit(self, x):
        return ExponentialModel(x)


class ExponentialModel:
    def __init__(self, x):
        if not np.all(x > 0):
            raise pybca.InputError("The exponential family needs positive data.")
        self.x, self.means = x, np.asarray(x).mean(axis=0)

    def resample(self, rng):
        data = self.x.astype(float)  # a copy of the same type: an array, Series or DataFrame
        data[:] = rng.exponential(self.means, data.shape)
        return data

    def sufficient(self, data):
        return np.asarray(data).mean(axis=0)


class GeometricMean:
    """The geometric mean of one column of positive numbers."""

    def fit(self, x):
        return FittedGeometricMean(x)


class FittedGeometricMean:
    def __init__(self, x):
        if np.size(x) != len(x) or not np.all(np.asarray(x) > 0):
            raise pybca.InputError("The geometric mean needs one column of positive numbers.")
        self.logs = np.log(np.ravel(x))

    def __call__(self, x):
        return np.exp(np.log(np.ravel(x)).mean())

    def from_counts(self, counts):
        return np.exp(counts @ self.logs / counts.sum(axis=1))

    def jackknife(self):
        return np.exp((self.logs.sum() - self.logs) / (len(self.logs) - 1))


@pybca.hookimpl
def pybca_families():
    return {"exponential": Exponential, "negative_binomial": NegativeBinomial}


@pybca.hookimpl
def pybca_selectors():
    return {"ridge": Ridge}


@pybca.hookimpl
def pybca_statistics():
    return {"geometric_mean": GeometricMean}
