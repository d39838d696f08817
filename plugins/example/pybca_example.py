"""A plugin with one family and one selector. docs/writing-a-plugin.md explains it."""

import numpy as np

import pybca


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


class Ridge:
    """Ridge regression of the last column on the others, tuned by generalised cross-validation."""

    def __init__(self, penalties=(1, 10, 100)):
        self.penalties = penalties

    def fit(self, x):
        observed = np.column_stack(x if isinstance(x, tuple) else [x])[:, :-1]

        def predict(*data):
            table = np.column_stack(data)
            means = table.mean(axis=0)
            X, y = table[:, :-1] - means[:-1], table[:, -1] - means[-1]
            solvers = [np.linalg.solve(X.T @ X + p * np.eye(len(X.T)), X.T) for p in self.penalties]
            misfits = [np.std(y - X @ (S @ y)) / (len(y) - 1 - np.trace(S @ X)) for S in solvers]
            best = np.argmin(misfits)
            fitted = means[-1] + (observed - means[:-1]) @ (solvers[best] @ y)
            return pybca.Selection(fitted, self.penalties[best])

        return predict


@pybca.hookimpl
def pybca_families():
    return {"exponential": Exponential}


@pybca.hookimpl
def pybca_selectors():
    return {"ridge": Ridge}
