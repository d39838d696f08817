"""What a selector's `fit` returns: the targets that it reports, and the least-squares version."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pybca import InputError, RegressionSelector, Selection
from pybca._plugin_api import (
    MOST_JACKKNIFE_SAMPLES,
    Array,
    Diagnostic,
    FittedSelector,
    RowNumbers,
    keep_temporaries_mapped,
    keyword,
    listed,
    number_or_series,
    positions_of,
    warn,
)

from .._solvers.least_squares import (
    ClusterResamples,
    ClusterSums,
    ExactResamples,
    LongResamples,
    Resamples,
    ScaledMatrix,
    coefficients_without_each,
)
from .._solvers.scaling import ResampleArrays, ScaledData
from .._solvers.searches import CRITERIA, Choice, FullModel, Search, adjusted_rss
from .folds import ObservedFolds

_RANGES = {"coef": (-np.inf, np.inf), "selected": (0.0, 1.0), "r2": (0.0, 1.0)}


class Targets:
    """This holds which numbers a selector reports, and under what `names`.

    Predictions and coefficients are both linear in the scaled coefficients, with a row of
    `functionals` each. `levels` is 1 for those that move with the level of the response, and
    `positions` are the columns of the model matrix that coefficients stand for.
    """

    def __init__(self, scaled: ScaledMatrix, options: RegressionSelector, *, selects: bool) -> None:
        matrix = scaled.matrix
        self.target, self.selects = options.target, selects
        self.points: Any = None
        points = np.empty((0, len(matrix.names)))
        if self.target == "fitted":
            self.points, self.names = matrix.points(options.at)
            points = matrix.rows.X if options.at is None else matrix.build(self.points, "at")
        if not selects:
            self._settle_aliasing(scaled, points)
        if self.target == "fitted":
            self.functionals, self.levels = scaled.x(points), np.ones(len(points))
        elif self.target in ("coef", "selected"):
            self.positions = self._positions(scaled, options.coef)
            self.names = pd.Index([matrix.names[j] for j in self.positions], tupleize_cols=False)
            self.functionals, self.levels = matrix.coefficients(
                scaled.x.coefficients, self.positions
            )
        else:
            self.names = pd.Index([self.target])

    def _settle_aliasing(self, scaled: ScaledMatrix, points: Array) -> None:
        """Leave out, on every resample, the columns that in the data are combinations of others."""
        matrix = scaled.matrix
        if len(matrix.names) > scaled.n:
            raise InputError(
                f"A fit without selection needs at least as many rows as coefficients, but has "
                f"{scaled.n} rows for {len(matrix.names)}{matrix.largest_term_clause}. Use fewer "
                "columns, or the lasso."
            )
        if scaled.kept.all():
            return
        aliased = listed(compress(matrix.names, ~scaled.kept))
        if scaled.full.inestimable(scaled.x(points)).any():
            raise InputError(
                f"at has a point where the data determine no prediction: in x, {aliased} is a "
                "combination of the other columns, and there it is not. Leave that column out."
            )
        if self.target == "coef":
            text = (
                f"Left out of the model, as constant or a combination of earlier columns: {aliased}"
                ". The other coefficients are those of the model without it. Drop it from x or "
                "the formula."
            )
            warn([Diagnostic("aliased_column", text)])
        scaled.drop_aliased()

    def _positions(self, scaled: ScaledMatrix, wanted: Any) -> list[int]:
        """Return the columns whose coefficients are reported."""
        matrix = scaled.matrix
        usable = np.isfinite(scaled.x.scale)
        if wanted is None:
            first = int(matrix.intercept and self.target == "selected")
            positions = [j for j in matrix.given_order[first:] if usable[j]]
        else:
            positions = positions_of("coef", wanted, matrix)
        if not positions or not usable[positions].all():
            raise InputError(
                f"target={self.target!r} needs coefficients that x determines, but has "
                f"{listed(matrix.names[j] for j in positions) or 'none'}. Choose among "
                f"{listed(compress(matrix.names, usable))}."
            )
        return positions

    def functionals_of(self, columns: Array | slice) -> Array:
        """Return the part of `functionals` that multiplies these columns, as a dense array."""
        part = self.functionals[:, columns]
        return np.asarray(part if isinstance(part, np.ndarray) else part.toarray())

    def refuse_inestimable(self, lost: Array) -> None:
        """Raise an error if any component is marked as `lost` on this resample."""
        if lost.any():
            what = "coefficient" if self.target == "coef" else "prediction at"
            raise InputError(
                f"The model has lost rank on these data, as when a rare level is absent, so the "
                f"{what} {listed(self.names[lost])} can't be estimated. Keep every level with "
                f"{keyword('strata')}, merge rare levels, or ask only for what you need with "
                "coef= or at="
            )


class FittedInBatches(FittedSelector):
    """A subclass can also fit a whole batch of resamples at once, in `_batch`."""

    def __init__(self, scaled: ScaledMatrix, reported: Targets) -> None:
        self._scaled, self._matrix, self._reported = scaled, scaled.matrix, reported
        self.response = self._matrix.rows.y
        self._value_range = _RANGES.get(str(reported.target))
        self._row_weights = scaled.observed.weights
        self._takes_negative_counts = not reported.selects

    def from_counts(self, counts: Array) -> Selection:
        """Return the values and models on resamples given by how often each row is used."""
        return self._selection(ResampleArrays(counts=np.asarray(counts)))

    def from_responses(self, responses: Array, rows: Array | None = None) -> Selection:
        """Return the values and models for new responses, at the observed rows or at `rows`."""
        picked = None if rows is None else np.asarray(rows, np.intp)
        return self._selection(ResampleArrays(None, np.asarray(responses, dtype=float), picked))

    def _selection(self, draws: ResampleArrays) -> Selection:
        return self._labelled(*self._batch(draws))

    def _labelled(self, values: Array, selected: Array) -> Selection:
        return Selection(values[:, 0] if values.shape[1] == 1 else values, self._labels(selected))

    def _batch(self, draws: ResampleArrays) -> tuple[Array, Array]:
        """Return the values and the selected columns, a row for each resample."""
        raise NotImplementedError

    def _single(self, values: Array, selected: Array) -> Selection:
        return Selection(
            number_or_series(values, self._reported.names), self._labels(selected[None])[0]
        )

    def _labels(self, selected: Array) -> list[Hashable]:
        """Return each row's selected names as a tuple, built once for each distinct row."""
        order = self._matrix.given_order[self._matrix.intercept :]
        selected, names = selected[:, order], [self._matrix.names[j] for j in order]
        if (selected == selected[0]).all():
            return [tuple(compress(names, selected[0]))] * len(selected)
        packed = np.ascontiguousarray(np.packbits(selected, axis=1))
        # Each row's bits become one value, which np.unique sorts quickly.
        keys = packed.view(f"V{packed.shape[1]}").ravel()
        _, distinct, which = np.unique(keys, return_index=True, return_inverse=True)
        labels = [tuple(compress(names, row)) for row in selected[distinct].tolist()]
        return [labels[index] for index in which.tolist()]


# Numbers in the working arrays of one chunk: enough to hide NumPy's overhead, and within the cache.
_CHUNK_NUMBERS = 3 * 2**18
_LONG_BATCH = 256


def chunks(size: int, working_size: int, budget: int = _CHUNK_NUMBERS) -> Iterator[slice]:
    """Split a batch into nearly equal parts, of odd length: powers of two collide in the cache."""
    if size > 1:
        keep_temporaries_mapped()
    parts = -(-size // max(budget // working_size, 8 if working_size < 2**20 else 1))
    step = -(-size // max(parts, 1)) | 1
    return (slice(start, start + step) for start in range(0, size, step))


class FittedLeastSquares(FittedInBatches):
    """This selects and fits by least squares, with the given search."""

    def __init__(
        self,
        scaled: ScaledMatrix,
        search: Search,
        reported: Targets,
        folds: ObservedFolds | None = None,
    ) -> None:
        super().__init__(scaled, reported)
        self._folds = folds
        self._search, self.weights = search, scaled.observed.weights
        n = len(scaled.observed.Z)
        self._batch_cells, self._takes_small_counts = None, False
        self._is_long = isinstance(search, FullModel) and n > MOST_JACKKNIFE_SAMPLES
        if self._is_long:
            if scaled.observed.is_tiled(_LONG_BATCH):
                # Each batch makes the rows' products anew, so it should be large.
                self._batch_cells, self._takes_small_counts = min(_LONG_BATCH * n, 2**24), True
            if reported.target in ("coef", "fitted") and n * len(reported.names) <= 2**23:
                self.jackknife = self._jackknife

    def _jackknife(self) -> Array:
        """Return the values without each row in turn, from the exact updating formula."""
        data, y, kept = self._scaled.observed, self._scaled.y, self._scaled.kept
        coef = np.zeros(data.Z.shape)
        coef[:, kept] = coefficients_without_each(data.Z[:, kept], data.y, data.weights)
        reported = self._reported
        return np.asarray(coef @ reported.functionals.T * y.scale + y.centre * reported.levels)

    def _by_cluster(self, clusters: Array) -> Callable[[Array], Selection] | None:
        n, p = self._scaled.observed.Z.shape
        count = int(clusters.max()) + 1
        # The sums should be quicker to add up than the rows, and take little more memory.
        if not isinstance(self._search, FullModel) or count * max(p, 8) > 2 * n:
            return None
        return partial(
            self._from_clusters, ClusterSums.of(self._scaled.observed, clusters), clusters
        )

    def _from_clusters(self, sums: ClusterSums, clusters: Array, counts: Array) -> Selection:
        """Return the values and models on resamples given by how often each cluster is used."""
        data, parts = self._scaled.observed, []
        for chunk in chunks(len(counts), self._search.working_size(len(sums.sizes), data.p)):
            with np.errstate(all="ignore"):
                resamples = ClusterResamples(data, ResampleArrays(counts[chunk]), sums)
                choice = self._search(resamples)
                resamples.flag_cancelled(choice.rss)
                values, selected = self._targets(resamples, choice), choice.selected.copy()
            again = np.flatnonzero(resamples.imprecise)
            for some in chunks(len(again), len(clusters)):
                by_row = ResampleArrays(counts[chunk][again[some]][:, clusters])
                values[again[some]], selected[again[some]] = self._batch(by_row)
            parts.append((values, selected))
        return self._labelled(*map(np.concatenate, zip(*parts, strict=True)))

    def _on_rows(self, rows: RowNumbers, *data: Any) -> Selection:
        arrays = self._matrix.encode(data, rows)
        folds = self._folds.of_rows(arrays, rows)[None] if self._folds else None
        return self._one(self._scaled.scale(arrays), ResampleArrays(folds=folds))

    def _on_counts(self, counts: Array) -> Selection:
        """Fit one resample whose rows stand for too many observations to be repeated."""
        return self._one(self._scaled.observed, ResampleArrays(np.asarray(counts)[None]))

    def _one(self, data: ScaledData, draws: ResampleArrays) -> Selection:
        """Return the value and the model on one resample, or say why there are none."""
        values, selected, rss = (part[0] for part in self._run(data, draws, self._targets))
        if np.isnan(rss):
            raise InputError(
                "None of the candidate models can be fitted to these data: each has too many "
                "coefficients for the distinct rows, or a column that is constant or repeats "
                "others. Add a smaller candidate"
            )
        if self._reported.target in ("fitted", "coef"):
            self._reported.refuse_inestimable(np.isnan(values))
        elif np.isnan(values).any():
            raise InputError(
                f"{self._reported.target} is not defined on these data: it needs a response that "
                "varies, and more rows than coefficients"
            )
        return self._single(values, selected)

    def fitted(self, counts: Array) -> tuple[Array, Array]:
        """Return each resample's predictions at all the observed rows, and its model's size."""
        draws = self._with_folds(ResampleArrays(counts=np.asarray(counts)))
        observed = self._scaled.observed
        values, selected, _ = self._run(
            observed, draws, lambda resamples, choice: self._predict(resamples, choice, observed.Z)
        )
        return values, selected.sum(axis=1)

    @property
    def candidates(self) -> pd.DataFrame:
        """Return the models compared on the observed data.

        Forward steps list columns as they enter.
        """
        resamples, search = ExactResamples(self._scaled.observed, self._scaled.whole), self._search
        with np.errstate(all="ignore"):
            path = list(search.path(resamples))
            sizes, rss = np.array([len(each) for each, _ in path]), np.array([r for _, r in path])
            unit = resamples.total * (self._scaled.y.scale / self._scaled.typical_sigma) ** 2
            models = [self._path_label(columns) for columns, _ in path]
            table = pd.DataFrame({"model": models, "size": sizes, "rss": rss * unit})
            if search.criterion in CRITERIA:
                table[search.criterion] = search.scorer(resamples).as_published(rss, sizes, unit)
        return table

    def _path_label(self, columns: list[int]) -> Hashable:
        return tuple(self._matrix.names[j] for j in columns[self._matrix.intercept :])

    def _with_folds(self, draws: ResampleArrays) -> ResampleArrays:
        if self._folds is None:
            return draws
        draws = self._folds.with_copies(draws)
        return replace(draws, folds=self._folds.of_batch(draws))

    def _batch(self, draws: ResampleArrays) -> tuple[Array, Array]:
        draws = self._with_folds(draws)
        if draws.responses is not None:
            draws = replace(draws, responses=self._scaled.y(draws.responses))
        values, selected, _ = self._run(self._scaled.observed, draws, self._targets)
        return values, selected

    def _run(
        self, data: ScaledData, draws: ResampleArrays, read: Callable[[Resamples, Choice], Array]
    ) -> list[Array]:
        """Return what `read` gives, the selected columns and the RSS, a row for each resample.

        All are first fitted from cross-products, and those that lose digits again by QR.
        """
        n, p = data.Z.shape
        working_size = self._search.working_size(n, p)
        results: list[Array] = []
        imprecise = np.zeros(len(draws), dtype=bool)

        def fill(where: Any, resamples: Resamples) -> None:
            choice = self._search(resamples)
            if choice.triangle is None and data.forced > data.intercept:
                # The kept columns are in the model even where the resample can't estimate them.
                choice.triangle = resamples.factor(range(data.forced))
                choice.columns, choice.selected[:, : data.forced] = slice(data.forced), True
            resamples.flag_cancelled(choice.rss)
            values = read(resamples, choice)
            values[np.isnan(choice.rss)] = np.nan
            parts = (values, choice.selected, choice.rss)
            if not results:
                results.extend(np.empty((len(draws), *a.shape[1:]), a.dtype) for a in parts)
            for result, part in zip(results, parts, strict=True):
                result[where] = part
            imprecise[where] = resamples.imprecise

        # A survey's weights are floats already, and often come in only one batch.
        are_weights = draws.counts is not None and draws.counts.dtype.kind == "f"
        is_tiled = self._is_long and data.is_tiled(len(draws), may_hold=not are_weights)
        with np.errstate(all="ignore"):
            if is_tiled and draws.responses is None and (self._takes_small_counts or are_weights):
                fill(slice(None), LongResamples(data, draws))
            else:
                for chunk in chunks(len(draws), working_size):
                    fill(chunk, Resamples(data, draws[chunk]))
            again = np.flatnonzero(imprecise)
            for chunk in chunks(
                len(again), working_size * min(p, 8) + 2 * n * p, 2 * _CHUNK_NUMBERS
            ):
                fill(again[chunk], ExactResamples(data, draws[again[chunk]]))
        return results

    def _targets(self, resamples: Resamples, choice: Choice) -> Array:
        """Return the numbers to report for the chosen models, in the units of the data."""
        reported, y = self._reported, self._scaled.y
        if reported.target == "selected":
            return choice.selected[:, reported.positions].astype(float)
        if reported.target in ("r2", "adj_r2"):
            rss, varies = choice.rss, resamples.tss > 1e-4 * resamples.negligible
            if reported.target == "adj_r2":
                rss = adjusted_rss(rss, choice.selected.sum(axis=1), resamples.n)
            return np.asarray(np.where(varies, 1 - rss / resamples.tss, np.nan)[:, None])
        if reported.target == "fitted":
            values = self._predict(resamples, choice, reported.functionals)
        else:
            values = choice.coef @ reported.functionals.T * y.scale + y.centre * reported.levels
        if choice.triangle is not None and not choice.triangle.kept.all():
            values[choice.triangle.inestimable(reported.functionals_of(choice.columns))] = np.nan
        return values

    def _predict(self, resamples: Resamples, choice: Choice, points: Array) -> Array:
        values: Array = (choice.coef * self._scaled.y.scale) @ points.T
        values += self._scaled.y.centre
        return values


class FittedPolynomial(FittedLeastSquares):
    """This labels a model by its degree, and can hold the curve level beyond the data's range."""

    clip = False

    def _path_label(self, columns: list[int]) -> Hashable:
        return len(columns) - self._matrix.intercept

    def _labels(self, selected: Array) -> list[Hashable]:
        return list((selected.sum(axis=1) - self._matrix.intercept).tolist())

    def _predict(self, resamples: Resamples, choice: Choice, points: Array) -> Array:
        values = super()._predict(resamples, choice, points)
        if not self.clip:
            return values
        Z, linear = resamples.data.Z, resamples.forced
        # Beyond each end of a resample's range, use the prediction at that end.
        for sign in (1, -1):
            along = sign * Z[:, linear]
            ends = Z[np.where(resamples.counts > 0, along, -np.inf).argmax(axis=1)]
            at_end = (choice.coef * ends).sum(axis=1) * self._scaled.y.scale + self._scaled.y.centre
            beyond = sign * points[:, linear] > sign * ends[:, linear, None]
            np.copyto(values, at_end[:, None], where=beyond)
        return values
