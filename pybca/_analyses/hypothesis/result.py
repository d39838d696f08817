"""The result of a test of a null hypothesis, and the last steps that every test takes."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, cast, get_args

import numpy as np
import pandas as pd
import scipy

from ..._base import (
    BoolArray,
    FloatArray,
    InputError,
    flagged,
    keyword,
    listed,
    one_of,
    proportion,
    require,
    show,
)
from ..._data.options import Options
from ..._data.outputs import SCALAR_NAME
from ..._designs.design import NullDraws
from ..._math.scaling import EPSILON, safe_ratio
from ..._random.streams import SeededStream, stream_of
from ..._replicates.record import Record
from ..._replicates.replicates import Replicates
from ..._results import plots
from ..._results.intervals import Adjustment, Alternative, FloatOrSeries, Interval
from ..._results.printing import Printout, component_table, formatted, labels, plain
from ..._results.pvalues import adjust_pvalues, step_down
from ..._run.drawing import draw_replicates
from ..._run.problem import Problem
from .wild import WildInterval

_TIE = 1e-9  # as a share of the statistic's spread
_FOR_INTERVALS = ("dropped", "gaps_kept", "infinite")  # These warnings speak of limits.


def _tolerances(observed: FloatArray, draws: FloatArray) -> FloatArray:
    """Return how far below each observed value a draw may lie, and still be tied with it."""
    distances = np.nan_to_num(np.abs(draws - observed), posinf=0)
    size = np.abs(np.nan_to_num(observed, posinf=0, neginf=0))
    return np.asarray(_TIE * np.quantile(distances, 0.9, axis=0) + 100 * EPSILON * size)


def _upper_tail(observed: FloatArray, draws: FloatArray) -> FloatArray:
    """Return the share of the draws that are at least as large. The data count as one of them."""
    counts = np.count_nonzero(~np.isnan(draws), axis=0)
    beyond = np.count_nonzero(draws >= observed - _tolerances(observed, draws), axis=0)
    return np.where(np.isnan(observed) | (counts == 0), np.nan, (1 + beyond) / (1 + counts))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HypothesisResult:
    """What `permutation_test` and `bootstrap_test` return. It prints the null in words.

    Attributes
    ----------
    names
        The components' names. ``result[name]`` is the result for one, and ``result[[a, b]]`` for
        several.
    replicates
        The test statistic on the data, as ``t0``, and on each draw under the null, as ``tt``.
        They give no confidence interval, so the other analyses refuse them.
    warnings
        What was doubtful, as strings.
    notes
        What pybca decided on its own.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> gains = np.array([1.2, 0.4, 2.5, 0.9, 1.7, 0.3])
    >>> pybca.permutation_test(gains, np.mean, paired=True).pvalue("greater") == 1 / 2**6
    True
    """

    replicates: Replicates
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    _title: str
    _estimate: FloatArray
    _is_t: BoolArray  # whether each component is a t statistic, and so needs no scaling for max-T
    _is_exact: bool  # whether the replicates are every arrangement, with the observed one first
    # The two-sided p-value is twice the smaller tail, the tail of |t|, or the upper tail alone.
    _tails: Literal["both", "absolute", "upper"] = "both"
    _interval: WildInterval | None = None

    @property
    def _record(self) -> Record:
        return self.replicates._record

    @property
    def _observed(self) -> FloatArray:
        return cast(FloatArray, self._record.estimate)

    @property
    def names(self) -> tuple[Hashable, ...]:
        """The names of the components, each of which is a test."""
        return self._record.names

    @property
    def seed(self) -> int:
        """What to pass as ``rng`` to get this result again."""
        return self._record.runs[0].seed

    @property
    def estimate(self) -> FloatOrSeries:
        """The difference or coefficient that is tested, or else the test statistic itself."""
        return self._per_component(self._estimate, "estimate")

    def _per_component(self, values: FloatArray, name: str) -> FloatOrSeries:
        if len(values) == 1:
            return cast(FloatOrSeries, float(values[0]))
        return cast(FloatOrSeries, pd.Series(values.copy(), labels(self.names, "name"), name=name))

    def __getitem__(self, key: Hashable | list[Hashable]) -> "HypothesisResult":
        wanted = key if isinstance(key, list) else [key]
        if not wanted or any(name not in self.names for name in wanted):
            raise KeyError(f"No component is named {show(key)}; there are {listed(self.names)}.")
        own = [self.names.index(name) for name in dict.fromkeys(wanted)]
        taken = Replicates._of(self._record.take(own))
        return replace(self, replicates=taken, _estimate=self._estimate[own], _is_t=self._is_t[own])

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.names)

    def _standardised(self) -> FloatArray:
        """Return the data's statistics above the draws', on a scale that the components share."""
        every = np.vstack([self._observed, self._record.values[int(self._is_exact) :]])
        # What is no t statistic gets the normal score of its rank, with ties to within rounding.
        sizes = np.abs(np.nan_to_num(every, posinf=0, neginf=0)).max(axis=0)
        ranks = pd.DataFrame((every / np.where(sizes, sizes, 1)).round(12)).rank()
        return np.where(self._is_t, every, scipy.special.ndtri(ranks / (ranks.count() + 1)))

    @np.errstate(invalid="ignore")
    def _pvalues(self, alternative: str, adjust: str | None) -> tuple[FloatArray, FloatArray]:
        """Return the p-values and their Monte Carlo errors."""
        one_of("alternative", alternative, get_args(Alternative))
        if self._tails == "upper":
            hint = "Only a large statistic speaks against this null."
            require(alternative != "less", "alternative", "left out here", alternative, hint)
            alternative = "greater"
        turn: Any = {"two-sided": np.abs, "less": np.negative, "greater": np.positive}[alternative]
        observed, draws = self._observed, self._record.values[int(self._is_exact) :]
        if alternative == "two-sided" and self._tails == "both":
            upper, lower = _upper_tail(observed, draws), _upper_tail(-observed, -draws)
            sides, tail = 2, np.minimum(upper, lower)
        else:
            sides, tail = 1, _upper_tail(turn(observed), turn(draws))
        counts = np.count_nonzero(~np.isnan(draws), axis=0)

        def binomial_error(share: FloatArray) -> FloatArray:
            return np.sqrt(safe_ratio(share * (1 - share), counts)) * (not self._is_exact)

        p, errors = np.minimum(sides * tail, 1), sides * binomial_error(tail)
        if adjust is None:
            return p, errors
        if one_of("adjust", adjust, get_args(Adjustment)) != "maxT":
            low, high = (adjust_pvalues(np.clip(p + e, 0, 1), adjust) for e in (-errors, errors))
            return adjust_pvalues(p, adjust), (high - low) / 2
        every = turn(self._standardised())
        observed = np.where(np.isnan(p), np.nan, every[0] - _tolerances(every[0], every[1:]))
        joint = step_down(observed, np.where(np.isnan(every[1:]), -np.inf, every[1:]).T)
        return np.maximum(joint, p), np.where(joint > p, binomial_error(joint), errors)

    def pvalue(
        self, alternative: Alternative = "two-sided", adjust: Adjustment | None = None
    ) -> FloatOrSeries:
        """The chance, under the null, of a statistic at least as extreme as that of the data.

        The data count as one of the draws, so it is never 0, and ties count as extreme.

        Parameters
        ----------
        alternative : {"two-sided", "less", "greater"}
            ``"two-sided"`` is twice the smaller tail, and for a wild test compares absolute values
            of t. A joint test and a likelihood ratio have only an upper tail.
        adjust : {"holm", "bh", "maxT"}, optional
            Allow for testing every component. ``"holm"`` bounds the chance of any false
            rejection, and ``"bh"`` the false discovery rate. ``"maxT"`` bounds the first with more
            power if the components are correlated.

        Returns
        -------
        float or pandas.Series
            A Series for several components. A NaN in it does not count as a test.
        """
        return self._per_component(self._pvalues(alternative, adjust)[0], "pvalue")

    def summary(
        self, alternative: Alternative = "two-sided", adjust: Adjustment | None = None
    ) -> pd.DataFrame:
        """A row for each component, with its estimate and p-value.

        Parameters
        ----------
        alternative, adjust : str, optional
            As in `pvalue`.

        Returns
        -------
        pandas.DataFrame
            Indexed by name, with ``estimate``, the test's ``statistic``, ``pvalue``, and
            ``mc_error``, which is about how far another seed would move the p-value.
        """
        p, errors = self._pvalues(alternative, adjust)
        columns = {"estimate": self._estimate, "statistic": self._observed}
        return component_table(self.names, columns | {"pvalue": p, "mc_error": errors})

    def interval(self, level: float = 0.95) -> Interval:
        """For a wild test of one coefficient, the values that the test doesn't reject.

        Parameters
        ----------
        level : float
            The confidence level, between 0 and 1.

        Returns
        -------
        Interval
            ``(low, high)``. A limit is infinite if no value on that side is rejected.
        """
        if self._interval is None:
            raise InputError(
                "Only a wild test of one coefficient has an interval. For others, pass the data or "
                "the fit to pybca.bootstrap."
            )
        # Rounding makes 1 − 0.9 the 0.1 that was meant.
        limits = self._interval.limits(round(1 - proportion("level", level), 15))
        return Interval(*cast(list[FloatOrSeries], limits))

    def plot(self, ax: Any = None) -> Any:
        """Draw the null distribution, and mark the statistic of the data.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The matplotlib axes; by default new ones.

        Returns
        -------
        matplotlib.axes.Axes
            The axes, with a histogram, or for several components the middle 95% of each.
        """
        ax = plots.axes(ax)
        (self._histogram if len(self.names) == 1 else self._ranges)(ax)
        plots.legend_above(ax)
        return ax

    def _histogram(self, ax: Any) -> None:
        values, observed = self._record.values[:, 0], self._observed[0]
        edges = plots.bin_edges(values)
        style = {"color": plots.LIGHT, "edgecolor": "white", "linewidth": 0.4}
        ax.hist(values[np.isfinite(values)], edges, label="under the null", **style)
        ax.axvline(observed, color=plots.RED, label="observed")
        label = "statistic" if self.names[0] == SCALAR_NAME else plots.literal(self.names[0])
        hidden = np.count_nonzero((values < edges[0]) | (values > edges[-1]))
        note = f" ({hidden} far out are not shown)" * bool(hidden)
        ax.set(xlabel=f"{'t statistic of ' * bool(self._is_t[0])}{label}{note}", ylabel="count")

    def _ranges(self, ax: Any) -> None:
        every, rows = self._standardised(), np.arange(len(self.names))
        low, high = pd.DataFrame(every[1:]).quantile([0.025, 0.975], interpolation="nearest").values
        ax.hlines(rows, low, high, plots.LIGHT, linewidth=6, label="middle 95% under the null")
        ax.plot(every[0], rows, "o", color=plots.RED, label="observed")
        shown = slice(None, None, -(-len(rows) // plots.MOST_FOREST_LABELS))
        ax.set_yticks(rows[shown], plots.distinct_labels(self.names[shown], 40))
        ax.set(xlabel="standardised statistic", ylim=(len(rows) - 0.4, -0.6))

    def to_dict(self) -> dict[str, Any]:
        """The summary, seed and warnings as plain Python values.

        Returns
        -------
        dict
            What ``json.dumps`` takes. The summary is a dict of columns, each by name.
        """
        facts = {"title": self._title, "B": self.replicates.B, "seed": self.seed}
        remarks = {"warnings": self.warnings, "notes": self.notes}
        return dict(plain({**facts, "summary": self.summary(), **remarks}))

    def _printout(self, alternative: Any = "two-sided", adjust: Any = None) -> Printout:
        remarks = [f"Note: {note}" for note in self.notes]
        if self._interval is not None:
            low, high = formatted(np.array(self.interval()))
            remarks.insert(0, f"95% interval, of the values that are not rejected: {low} to {high}")
        heading = "" if alternative == "two-sided" else f"Alternative: {alternative}. "
        if len(self.names) > 1:
            how = f"adjusted by {adjust!r}" if adjust else f"not adjusted; see {keyword('adjust')}"
            heading += f"The p-values are {how}."
        table = self.summary(alternative, adjust).rename_axis(index=None)
        return Printout(self._title, {heading.strip(): table}, remarks, self.warnings)

    def __repr__(self) -> str:
        return self._printout().text()

    def _repr_html_(self) -> str:
        return self._printout().html()


def seeded(options: Options) -> tuple[Options, SeededStream]:
    """Return the options with the seed that rng stands for, and its stream."""
    stream = stream_of(options.rng).seeded("a test")
    return replace(options, rng=stream.seed), stream


def null_record(problem: Problem) -> Record:
    """Draw a test's replicates, under a design that keeps every interval from using them."""
    if not isinstance(problem.design, NullDraws):
        problem = replace(problem, design=NullDraws(problem.design.units))
    record = draw_replicates(problem)
    assert record.estimate is not None
    lost = np.isnan(record.values).sum(axis=0) + record.n_dropped
    is_known, names = ~np.isnan(record.estimate), record.names
    found = [each for each in record.warnings if each.code not in _FOR_INTERVALS]
    found += flagged(
        "no_statistic", ~is_known, names, "The data give no statistic{}, so the p-value is NaN."
    )
    found += flagged(
        "draws_lost",
        (lost > 0) & is_known,
        names,
        f"The statistic{{}} has no value on {lost[is_known].max(initial=0):,} of the "
        f"{problem.count:,} draws, so the p-value is a share of the others. "
        f"{keyword('on_error', 'raise')} shows why.",
    )
    found += flagged(
        "constant_statistic",
        np.isclose(record.values, record.estimate, 100 * EPSILON, 0).all(axis=0),
        names,
        "The statistic{} is the same on the data and on every draw, so the test can't reject. "
        "Check that func reads what the null is about.",
    )
    design = NullDraws(problem.design.units)
    return replace(record, design=design, sufficient=None, warnings=tuple(found))


def result_of(
    problem: Problem, method: str, null: str, record: Record | None = None, **own: Any
) -> HypothesisResult:
    """Return the result of a test. `method` has {} in place of the number of random draws."""
    record, is_exact = record or null_record(problem), problem.design.fixed_count is not None
    seed = "" if is_exact else f" (rng = {problem.stream.seed})"
    own = {"_estimate": record.estimate, "_is_t": np.zeros(len(record.names), dtype=bool)} | own
    return HypothesisResult(
        replicates=Replicates._of(record),
        warnings=record.warnings,
        notes=tuple(problem.notes),
        _title=f"{method.replace('{}', f'B = {len(record)}')}{seed}\nNull: {null}",
        _is_exact=is_exact,
        **own,
    )
