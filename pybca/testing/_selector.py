"""The checks of a selector and of a statistic, which share one protocol."""

import warnings
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .. import _registry
from .._base import FloatArray, IntArray, refuse_class, show
from .._data import columns
from .._data.dataset import Dataset
from .._data.outputs import Components, NotFinite, UnusableOutput
from .._designs.batches import tally
from .._regression.selector import FittedArraySelector, RegressionSelector
from ._family import check_family
from ._probes import (
    CallFailed,
    checked_call,
    expect,
    global_state,
    nearly_equal,
    number_array,
    pickled,
    plugin_of,
    same_data,
    sample_of,
)

_RESAMPLES = 6
_MOST_FLATTENED = 20
_Arguments = tuple[Any, ...]


def check_selector(selector: Any, x: Any) -> None:
    """Raise an AssertionError that names the first mistake found in a selector.

    It looks for values that ignore the resample, vary between calls or change shape, a choice that
    is made only once, changes to the input, batch methods that disagree with the plain call, and
    whatever can't be sent to a worker. A ``default_family`` gets `check_family`. It can't tell
    whether the fit is right.

    Parameters
    ----------
    selector : str or Selector
        A registered name, ``pybca.selector(name, **options)`` or any `Selector`.
    x : array, DataFrame or tuple
        Sample data that the selector can be fitted to, in a form that its users will pass.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class Careless:
    ...     def fit(self, x): return lambda data: x.mean()
    >>> pybca.testing.check_selector(Careless(), np.arange(20.0))
    Traceback (most recent call last):
    AssertionError: The statistic ignores its arguments...
    """
    selector, sample = plugin_of("selector", selector), sample_of(x)
    given = deepcopy(sample.pack(sample.parts))
    unused = _Unused(selector)
    fitted = _CheckedStatistic(checked_call("fit(x)", selector.fit, given), sample)
    drawn, deleted = _row_numbers(sample)
    if isinstance(fitted.func, FittedArraySelector):
        drawn.sort(axis=1)  # Its `fitted` is pybca's own, and has no order of the rows to follow.
    on_drawn = fitted.plain([sample.take(rows) for rows in drawn], "on the resamples")
    on_deleted = fitted.plain(
        [sample.take(rows) for rows in deleted], "with a row left out, as in the jackknife"
    )
    _check_uses_arguments(fitted, on_drawn)
    # Without the relations between its columns, a resample calls for another and less sure choice.
    others = [sample.take(rows) for rows in drawn] + _shuffled(sample)
    _check_repeats(selector, fitted, others)
    if isinstance(fitted.func, FittedArraySelector):
        _check_keeps_nothing(unused, fitted, others)
    else:
        _check_chooses_anew(selector, fitted, others)
    counts = [tally(rows, sample.n_rows) for rows in (drawn, deleted)]
    if hasattr(fitted.func, "from_counts"):
        fitted.compare("from_counts", on_drawn, counts[0])
        fitted.compare("from_counts", _Outputs.joined(on_drawn, on_deleted), np.vstack(counts))
    if hasattr(fitted.func, "from_responses"):
        _check_from_responses(fitted, drawn, on_drawn)
    if hasattr(fitted.func, "fitted"):
        _check_fitted(fitted, counts[0], on_drawn)
    if getattr(fitted.func, "weights", None) is not None and hasattr(fitted.func, "fitted"):
        number_array("weights", fitted.func.weights, (sample.n_rows,))
    expect(
        same_data(given, sample.parts),
        "The statistic changed its input, the x that fit was given. Work on a copy.",
    )
    _check_default_family(selector, x)


class _Outputs(NamedTuple):
    """These are a statistic's values and models on several data sets."""

    values: FloatArray  # a row for each data set, of NaN where the call failed
    models: list[Hashable]

    @classmethod
    def joined(cls, first: "_Outputs", second: "_Outputs") -> "_Outputs":
        return cls(np.vstack([first.values, second.values]), first.models + second.models)

    def equals(self, other: "_Outputs") -> bool:
        return nearly_equal(self.values, other.values) and self.models == other.models


class _CheckedStatistic:
    """This calls what fit(x) returned, and reads its output as a bootstrap would."""

    def __init__(self, func: Any, sample: Dataset) -> None:
        expect(callable(func), f"fit(x) must return a function, but returned {show(func)}.")
        self.func, self.sample = func, sample
        output = checked_call("The statistic, on x itself,", func, *deepcopy(sample.parts))
        try:
            self.components = Components.of(output)
            self.estimate = self.components.read(output)[0]
        except UnusableOutput as failure:
            raise AssertionError(f"The statistic is unusable on x itself: {failure}.") from None

    def plain(self, datasets: Sequence[_Arguments], where: str) -> _Outputs:
        """Call it on each data set. Some may have no value, as with separation, but not all."""
        values = np.full((len(datasets), len(self.estimate)), np.nan)
        models: list[Hashable] = [None] * len(datasets)
        failures: list[Exception] = []
        for index, parts in enumerate(datasets):
            try:
                output = checked_call(f"The statistic, {where},", self.func, *parts)
                values[index], models[index] = self.components.read(output)
            except CallFailed as failure:
                failures.append(failure)
            except NotFinite as failure:
                failures.append(AssertionError(f"The statistic, {where}, failed: {failure}."))
            except UnusableOutput as failure:
                raise AssertionError(
                    f"The statistic changes shape {where}: {failure}. Let fit(x) fix what is "
                    "reported, such as the rows to predict at."
                ) from None
        if len(failures) == len(datasets):
            raise failures[0]
        return _Outputs(values, models)

    def compare(self, method: str, plain: _Outputs, *arrays: Any) -> None:
        """Hold a batch method to the plain calls, on the whole batch and on its first row alone."""
        for size in (len(plain.values), 1):
            output = checked_call(
                method, getattr(self.func, method), *(a[:size].copy() for a in arrays)
            )
            try:
                values, models = self.components.read_batch(output, size)
            except (UnusableOutput, TypeError) as failure:
                raise AssertionError(
                    f"{method} must give a row of values, and any model, for each resample: "
                    f"{failure}."
                ) from None
            # Where a batch gives NaN, pybca makes the plain call.
            done = np.flatnonzero(np.isfinite(values).all(axis=1))
            expect(len(done) or size == 1, f"{method} gave NaN for every resample.")
            merged = _Outputs(plain.values.copy(), list(plain.models))
            for index in done:
                merged.values[index] = values[index]
                merged.models[index] = None if models is None else models[index]
            expect(
                nearly_equal(merged.values, plain.values),
                f"{method} disagrees with the plain call on the same resamples: it gave "
                f"{show(values.tolist())}, for {show(plain.values[:size].tolist())}.",
            )
            expect(
                merged.models == plain.models,
                f"{method} disagrees with the plain call about the models: it gave "
                f"{show(merged.models)}, for {show(plain.models)}.",
            )


def _row_numbers(sample: Dataset) -> tuple[IntArray, IntArray]:
    """Return the row numbers of some bootstrap resamples, and of some jackknife samples."""
    rng, n = np.random.default_rng(0), sample.n_rows
    sizes = sample.sizes if sample.is_independent else [n]
    ends = np.cumsum(sizes)
    drawn = [
        rng.integers(end - m, end, (_RESAMPLES, m)) for end, m in zip(ends, sizes, strict=True)
    ]
    return np.hstack(drawn), np.array([np.delete(np.arange(n), i) for i in (0, n // 2, n - 1)])


def _check_uses_arguments(fitted: _CheckedStatistic, on_drawn: _Outputs) -> None:
    """Check that the statistic is computed from the resample that it is given."""
    if not (on_drawn.values == fitted.estimate).all():
        return
    # A clear choice can be the same on every resample, but it can't be made without any data.
    try:
        fitted.func(*[None] * len(fitted.sample.parts))
    except Exception:
        return
    raise AssertionError(
        "The statistic ignores its arguments, and so has no variance. It must fit to the resample "
        "that it is given, not to the x of fit(x)."
    )


def _shuffled(sample: Dataset) -> list[_Arguments]:
    """Return data sets in which each column has its own order."""
    rng, found = np.random.default_rng(1), []
    for _ in range(_RESAMPLES):
        parts = deepcopy(sample.parts)
        for which, part in enumerate(sample.parts):
            for column in range(columns.width(part)):
                parts = _with_rows(parts, which, column, rng.permutation(len(part)))
        found.append(parts)
    return found


def _with_rows(parts: _Arguments, which: int, column: int, rows: IntArray) -> _Arguments:
    """Return the data with one column taken from these rows."""
    changed = columns.with_column_rows(parts[which], parts[which], column, rows)
    return (*parts[:which], changed, *parts[which + 1 :])


def _check_repeats(selector: Any, fitted: _CheckedStatistic, datasets: list[_Arguments]) -> None:
    """Check that the values are the same in another order, after pickling, and in a new fit."""
    sample, state = fitted.sample, global_state()
    first = fitted.plain(datasets, "on the resamples")

    def repeats(func: Callable[..., Any]) -> bool:
        values, models = _CheckedStatistic(func, sample).plain(datasets[::-1], "on the resamples")
        return _Outputs(values[::-1], models[::-1]).equals(first)

    # Touching the global generator does no harm in itself: scikit-learn's Lasso does, to no effect.
    cause = " It uses the global random state." * (global_state() != state)
    expect(
        repeats(fitted.func),
        f"The statistic gave different values for the same data.{cause} Fix the seed of any random "
        "step, and keep nothing from one call to the next.",
    )
    expect(
        repeats(pickled("The statistic", fitted.func)),
        "The statistic gives other values once it is pickled, so n_jobs would change the results.",
    )
    fit = pickled("The selector", selector).fit
    expect(
        repeats(checked_call("fit(x)", fit, deepcopy(sample.pack(sample.parts)))),
        "Two calls of fit(x) on the same data gave different statistics. Fix the seed of any "
        "random step.",
    )


class _Unused:
    """This remembers a selector, and its class's attributes, as they were before any fit."""

    def __init__(self, selector: Any) -> None:
        is_on_arrays = isinstance(selector, RegressionSelector)
        self._selector = pickled("The selector", selector) if is_on_arrays else selector
        self._attributes = [
            (owner, name, deepcopy(value))
            for owner in type(selector).__mro__
            if is_on_arrays and owner not in RegressionSelector.__mro__
            for name, value in vars(owner).items()
            if not name.startswith("__") and (value is None or type(value) in (dict, list, set))
        ]

    def copy(self) -> Any:
        for owner, name, value in self._attributes:
            setattr(owner, name, deepcopy(value))
        return deepcopy(self._selector)


def _check_keeps_nothing(
    unused: _Unused, fitted: _CheckedStatistic, datasets: list[_Arguments]
) -> None:
    """Check that `fit_arrays` gives what it would if it had never been called before."""
    used, first = fitted.plain(datasets, "on the resamples"), copy(fitted)
    for index in np.flatnonzero(np.isfinite(used.values).all(axis=1)):
        first.func = fitted.func.with_options(unused.copy())
        values, models = first.plain([datasets[index]], "on its first call")
        mixed = _Outputs(used.values.copy(), list(used.models))
        mixed.values[index], mixed.models[index] = values[0], models[0]
        expect(
            mixed.equals(used),
            "fit_arrays keeps something from an earlier call, such as its choice of columns or of "
            "a penalty, so standard errors would leave out the selection. Choose anew each time.",
        )


def _check_chooses_anew(
    selector: Any, fitted: _CheckedStatistic, datasets: list[_Arguments]
) -> None:
    """Check that the model isn't chosen once and for all in fit(x).

    That shows if no data change the choice, though a new fit to some of them does.
    """
    sample = fitted.sample

    def choice(parts: _Arguments, *, refit: bool = False) -> Any:
        """Return the model's label, or else which values are 0, or None on a failure."""
        with suppress(Exception), np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            func = selector.fit(sample.pack(deepcopy(parts))) if refit else fitted.func
            values, model = fitted.components.read(func(*deepcopy(parts)))
            return tuple(np.equal(values, 0)) if model is None else model
        return None

    # A setting that fit(x) may well fix, such as a small σ, can't hold on to a constant column.
    flattened = (
        _with_rows(sample.parts, which, column, np.zeros(len(part), dtype=np.intp))
        for which, part in enumerate(sample.parts)
        for column in range(columns.width(part))[-_MOST_FLATTENED:]
    )
    same = (choice(sample.parts), None)
    if all(choice(parts) in same for parts in chain(datasets, flattened)):
        expect(
            sum(choice(parts, refit=True) not in same for parts in datasets) < 3,
            "The model is chosen once, in fit(x), and only refitted to each resample, so standard "
            "errors would leave out the selection. Choose it in the function that fit returns.",
        )


def _check_from_responses(fitted: _CheckedStatistic, drawn: IntArray, on_drawn: _Outputs) -> None:
    """Check that `from_responses` agrees with plain calls on data with new responses."""
    sample, declared = fitted.sample, getattr(fitted.func, "response", None)
    expect(declared is not None, "from_responses is never used without the attribute response.")
    response = number_array("response", declared, (sample.n_rows,))
    place = _response_place(sample, response)
    # Other rows' responses are new ones that any model can take. Most stay, and so does the signal.
    rng, rows = np.random.default_rng(1), np.arange(sample.n_rows)
    replacements = np.where(rng.random(drawn.shape) < 0.5, drawn, rows)
    if place is None:
        fitted.compare(
            "from_responses", fitted.plain([deepcopy(sample.parts)], "on x"), response[None]
        )
        fitted.compare("from_responses", on_drawn, response[drawn], drawn)
        return
    for arrays in [(), (drawn[::-1],)]:
        predictors = arrays[0] if arrays else [rows] * len(replacements)
        datasets = [
            _mixed(sample, place, *pair) for pair in zip(predictors, replacements, strict=True)
        ]
        plain = fitted.plain(datasets, "with new responses")
        fitted.compare("from_responses", plain, response[replacements], *arrays)


def _response_place(sample: Dataset, response: FloatArray) -> tuple[int, int] | None:
    """Return the part and column of x that is the response, or else that rises with it."""
    equal, rising = [], []
    ranks = np.unique(response, return_inverse=True)[1]
    for position, part in enumerate(sample.parts):
        for column, (_, values) in enumerate(columns.named_columns(part)):
            if len(values) != len(response) or columns.unusable(values).any():
                continue
            if np.array_equal(values, response):
                equal.append((position, column))
            elif np.array_equal(np.unique(values, return_inverse=True)[1], ranks):
                rising.append((position, column))
    found = equal or rising
    return found[0] if len(found) == 1 else None


def _mixed(
    sample: Dataset, place: tuple[int, int], rows: IntArray, replacements: IntArray
) -> _Arguments:
    """Return these rows, with the responses of the rows `replacements`."""
    (which, column), parts = place, list(sample.take(rows))
    parts[which] = columns.with_column_rows(parts[which], sample.parts[which], column, replacements)
    return tuple(parts)


def _check_fitted(fitted: _CheckedStatistic, counts: IntArray, on_drawn: _Outputs) -> None:
    """Check that `fitted` agrees with itself, and with the plain call's predictions."""

    def call(batch: IntArray) -> FloatArray:
        output = checked_call("fitted(counts)", fitted.func.fitted, batch.copy())
        expect(
            isinstance(output, tuple | list) and len(output) == 2,
            f"fitted(counts) must return the predictions and the sizes, but gave {show(output)}.",
        )
        predictions = number_array("The first array of fitted(counts)", output[0], batch.shape)
        sizes = number_array("The second array of fitted(counts)", output[1], batch.shape[:1])
        return np.column_stack([predictions, sizes])

    together = call(counts)
    expect(
        nearly_equal(np.vstack([call(row[None]) for row in counts]), together),
        "fitted(counts) disagrees with itself: a resample's values depend on its batch.",
    )
    if nearly_equal(call(np.ones_like(counts[:1]))[0, :-1], fitted.estimate):
        done = np.isfinite(together).all(axis=1)
        expect(
            done.any() and nearly_equal(together[done, :-1], on_drawn.values[done]),
            "fitted(counts) disagrees with the plain call's predictions on the same resamples.",
        )


def _check_default_family(selector: Any, x: Any) -> None:
    """Run `check_family` on the selector's default family, if it has one."""
    given = getattr(selector, "default_family", None)
    if given is None:
        return
    try:
        family = plugin_of("family", given)
        check_family(
            family.for_selector(selector) if hasattr(family, "for_selector") else family, x
        )
    except (AssertionError, ValueError) as failure:
        raise AssertionError(f"In the selector's default_family: {failure}") from failure


_MOST_JACKKNIFE_ROWS = 50


@dataclass(frozen=True)
class _Unfitted:
    """This lets a plain function be checked as a selector."""

    func: Callable[..., Any]

    def fit(self, x: Any) -> Callable[..., Any]:
        return self.func


def check_statistic(statistic: Any, x: Any) -> None:
    """Raise an AssertionError that names the first mistake found in a statistic.

    It makes the checks of `check_selector`, whose protocol a statistic shares, and holds any
    ``jackknife()`` to the plain call without each row: all of them, or 50 spread over larger data.

    Parameters
    ----------
    statistic : str, object or callable
        A registered name, ``pybca.statistic(name, **options)``, an object with ``fit(x)``, or a
        plain function.
    x : array, DataFrame or tuple
        Sample data, in a form that its users will pass.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class Total:
    ...     def fit(self, x): return FittedTotal(x)
    >>> class FittedTotal:
    ...     def __init__(self, x): self.x = x
    ...     def __call__(self, x): return x.sum()
    ...     def jackknife(self): return self.x.sum() + self.x
    >>> pybca.testing.check_statistic(Total(), np.arange(20.0))
    Traceback (most recent call last):
    AssertionError: jackknife() disagrees with the plain call...
    """
    refuse_class("statistic", statistic)
    statistic = _registry.statistic(statistic) if isinstance(statistic, str) else statistic
    if not hasattr(statistic, "fit"):
        message = f"A statistic needs a method fit(x), or must be a function: {show(statistic)}."
        expect(callable(statistic), message)
        statistic = _Unfitted(statistic)
    check_selector(statistic, x)
    sample = sample_of(x)
    fitted = statistic.fit(deepcopy(sample.pack(sample.parts)))
    if hasattr(fitted, "jackknife"):
        _check_jackknife(fitted, sample)


def _check_jackknife(fitted: Any, sample: Dataset) -> None:
    """Check that `jackknife` agrees with the plain call without each row."""
    components, every = Components.of(fitted(*deepcopy(sample.parts))), np.arange(sample.n_rows)
    output = checked_call("jackknife()", fitted.jackknife)
    if output is None:  # it declines, and pybca refits
        return
    try:
        values = components.read_batch(output, len(every))[0]
    except (UnusableOutput, TypeError) as failure:
        raise AssertionError(
            f"jackknife() must give a row of values for each row of x: {failure}."
        ) from None
    rows = np.unique(np.linspace(0, every[-1], _MOST_JACKKNIFE_ROWS).round().astype(int))
    plain = np.full((len(rows), values.shape[1]), np.nan)
    for index, row in enumerate(rows):
        try:
            output = checked_call("The statistic", fitted, *sample.take(np.delete(every, row)))
            plain[index] = components.read(output)[0]
        except (CallFailed, UnusableOutput):
            continue  # there jackknife() must give NaN
    # Where it gives NaN, pybca makes the plain call.
    given = np.isfinite(values[rows]).all(axis=1)
    expect(given.any(), "jackknife() gave NaN for every row.")
    rows, plain = rows[given], plain[given]
    expect(
        nearly_equal(values[rows], plain),
        f"jackknife() disagrees with the plain call without each row: it gave "
        f"{show(values[rows].tolist())}, for {show(plain.tolist())}.",
    )
