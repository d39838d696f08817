"""The wild bootstrap of a least-squares fit, with the null imposed and clustered errors.

A draw is the fit under the null, plus its residuals times one multiplier for each cluster. Its
refit is linear in the multipliers, so it needs only each cluster's sums, and never the rows:
Roodman, MacKinnon, Nielsen and Webb (2019).
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from ..._base import FloatArray, InputError, IntArray, listed
from ..._data.dataset import Dataset
from ..._data.options import Options
from ..._designs.batches import Batch, SimulatedData
from ..._designs.design import NullDraws
from ..._math.influence import Units
from ..._math.scaling import binary_scale
from ..._random.streams import seed_block_size_for
from ..._regression.family import draw_multipliers
from ..._statistics.fits.undetermined import null_space
from ..._statistics.statistic import FastPaths, Statistic

_FEWEST_FOR_SIGNS = 12  # With fewer clusters, signs give too few different draws.
_UNSEEN = 1e-3  # the share of a coefficient's variance that may lie where no residual shows it
_TIE = 1e-9


class WildMultipliers(NullDraws):
    """Each draw is a row of multipliers, with one for each cluster."""

    @property
    def multiplier(self) -> str:
        return "webb" if self.n_units < _FEWEST_FOR_SIGNS else "rademacher"

    @property
    def seed_block_size(self) -> int:
        return seed_block_size_for(self.n_units, most=1024)

    def draw(self, rng: np.random.Generator, size: int) -> FloatArray:
        return draw_multipliers(self.multiplier, rng, (size, self.n_units))

    def batch_of(self, drawn: FloatArray) -> Batch:
        return SimulatedData(drawn, None, None)


class WildStatistic(Statistic):
    """The Wald statistic F of several coefficients, or the five sums behind the t of one.

    It works in an orthonormal basis Q of X, whose last columns belong to the tested coefficients.
    """

    probes = 0

    def __init__(
        self,
        X: FloatArray,
        y: FloatArray,
        clusters: IntArray,
        tested: Sequence[int],
        null: FloatArray,
        names: Sequence[Hashable],
        options: Options,
    ) -> None:
        n, count, q = len(y), int(clusters.max()) + 1, len(tested)
        unit = float(binary_scale(y))  # Squares of y in its own units may overflow.
        y, null = y / unit, null / unit
        triangle = scipy.linalg.qr(np.vstack([X.T, y]).T, overwrite_a=True, mode="raw")[1]
        others = np.setdiff1d(np.arange(X.shape[1]), tested)
        # Columns that repeat others, as fixed effects often do, matter only if they are tested.
        kept = np.append(others[null_space(triangle[:, others])[0]], tested)
        if len(null_space(triangle[:, kept])[1]):
            raise InputError(
                f"The model's columns depend on each other, so {listed(names)} can't be estimated. "
                "Drop the columns that repeat it, and fit again."
            )
        k = len(kept)
        if n <= k or count <= q:
            raise InputError(
                f"A wild test needs more rows than the {k} coefficients, and more clusters than "
                f"the {q} that are tested, but there are {n} rows in {count} clusters."
            )
        R = scipy.linalg.qr(triangle[:, np.append(kept, -1)], mode="raw")[1]
        R *= np.where(np.diag(R) < 0, -1, 1)[:, None]  # Each column of Q then points as X's does.
        to_basis = np.zeros((X.shape[1], k))  # X times this is Q.
        to_basis[kept] = scipy.linalg.solve_triangular(R[:k, :k], np.eye(k))
        params, own = to_basis @ R[:k, k], R[k - q : k, k - q : k]
        if R[k, k] <= 1e-13 * np.linalg.norm(R[:, k]):
            raise InputError("The model fits every row exactly, so there is no error to draw.")

        def scores(residuals: FloatArray) -> FloatArray:
            """Return Q′e over the rows of each cluster."""
            by_cluster = scipy.sparse.csc_array((residuals, clusters, np.arange(n + 1)), (count, n))
            return np.asarray(by_cluster @ X @ to_basis)

        # The null's residuals are the fit's, plus Q's last columns times own @ (params − null).
        self._slopes = np.stack([scores(column) for column in to_basis[:, -q:].T @ X.T])
        _refuse_unseen(X, to_basis, clusters, self._slopes, names)
        self.coefficients, self._q = params[tested] * unit, q
        self._scores = scores(y - X @ params)
        self.factor = count / (count - 1) * (n - 1) / (n - k)  # as statsmodels and Stata have it
        if np.linalg.svd(self._scores[:, -q:], compute_uv=False)[-1] <= 1e-9 * R[k, k] / n:
            raise InputError(
                f"The clusters' residuals give {listed(names)} a standard error of 0, so no test "
                "is possible. Test fewer coefficients, or use more clusters."
            )
        if q == 1:
            # In units of the standard error, so that the null is at a distance of t.
            size = np.sqrt(self.factor) * np.linalg.norm(self._scores[:, -1])
            self.se, self._scores = float(unit * size / own[0, 0]), self._scores / size
        else:
            distances = own @ (params[tested] - null)
            self._scores += np.tensordot(distances, self._slopes, 1)
        design = WildMultipliers(Units.plain(count))
        super().__init__(None, Dataset((self._scores,)), design, options)
        self.fast = FastPaths(self.batch)
        self.compute_estimate(allow_nan=False)

    @property
    def cells(self) -> int:
        return self.design.n_units * self._q

    def on_the_data(self) -> FloatArray:
        return np.asarray(self._of_multipliers(np.ones((1, self.design.n_units)))[0])

    def on_one(self, batch: Batch, index: int) -> FloatArray:
        return np.asarray(self.batch(batch)[index])

    def batch(self, batch: Batch) -> FloatArray:
        assert isinstance(batch, SimulatedData) and batch.draws is not None
        return self._of_multipliers(batch.draws)

    def _refit(self, multipliers: FloatArray, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the tested coefficients of each draw, and for each the clusters' scores."""
        moves = multipliers @ scores
        own = [
            multipliers * scores[:, j - self._q] - moves @ slopes.T
            for j, slopes in enumerate(self._slopes)
        ]
        return moves[:, -self._q :], own[0] if self._q == 1 else np.stack(own, axis=1)

    def _of_multipliers(self, multipliers: FloatArray) -> FloatArray:
        """Return each draw's F, or the sums that `WildInterval.replicates` makes into its t."""
        top, bottom = self._refit(multipliers, self._scores)
        if self._q > 1:
            inverses = np.linalg.pinv(bottom @ bottom.transpose(0, 2, 1), hermitian=True)
            wald = np.einsum("bi,bij,bj->b", top, inverses, top)
            return np.asarray(wald / (self.factor * self._q))
        top_slope, slope = self._refit(multipliers, self._slopes[0])
        pairs = [(bottom, bottom), (bottom, slope), (slope, slope)]
        squares = [self.factor * np.einsum("bg,bg->b", a, b) for a, b in pairs]
        return np.column_stack([top, top_slope, *squares])


def _refuse_unseen(
    X: FloatArray,
    to_basis: FloatArray,
    clusters: IntArray,
    slopes: FloatArray,
    names: Sequence[Hashable],
) -> None:
    """Refuse coefficients that rest on a direction in which one cluster is fitted exactly."""
    unseen, q = 0.0, len(slopes)
    for cluster in np.flatnonzero(np.square(slopes).sum(axis=(0, 2)) > _UNSEEN):
        own = X[clusters == cluster] @ to_basis
        leverages, axes = np.linalg.eigh(own.T @ own)
        unseen += np.square(axes[-q:, leverages > 1 - 1e-8]).sum()
    if unseen > _UNSEEN:
        raise InputError(
            f"A wild test of {listed(names)} can't be valid, as the estimate rests on a single "
            "cluster or row, such as the only treated one, which the model fits exactly. It takes "
            "at least two of each kind. If the treatment was assigned at random, use "
            "pybca.permutation_test."
        )


class WildInterval(NamedTuple):
    """What gives the replicates of t for any null value, from the same multipliers."""

    estimate: float
    se: float
    # A draw's numerator is linear in the null, and its variance quadratic. These are their two and
    # three coefficients, with a column for each draw.
    sums: FloatArray

    def replicates(self, t: float) -> FloatArray:
        """Return the draws of t under the null that lies t standard errors below the estimate."""
        top, top_slope, squares, cross, slope_squares = self.sums
        variances = np.maximum(squares + t * (2 * cross + t * slope_squares), 0)
        with np.errstate(all="ignore"):
            return np.asarray((top + t * top_slope) / np.sqrt(variances))

    def limits(self, alpha: float) -> list[float]:
        """Return the values at which the test begins to reject, found by bisection."""

        def is_rejected(t: float) -> bool:
            beyond = np.count_nonzero(np.abs(self.replicates(t)) >= abs(t) * (1 - _TIE))
            return bool((1 + beyond) / (1 + self.sums.shape[1]) <= alpha)

        found = []
        for sign in (1, -1):
            inside, outside = 0.0, 2.0 * sign
            while abs(outside) < 1e6 and not is_rejected(outside):
                inside, outside = outside, 2 * outside
            if abs(outside) >= 1e6:
                outside = inside = sign * np.inf
            while abs(outside - inside) > 1e-7:
                middle = (inside + outside) / 2
                inside, outside = (inside, middle) if is_rejected(middle) else (middle, outside)
            found.append(self.estimate - inside * self.se)
        return found
