"""The check of a family."""

from copy import copy, deepcopy
from typing import Any

import numpy as np

from .._base import FloatArray, show
from .._data import columns
from .._data.dataset import Dataset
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
from ._simulation import check_by_simulation

_DRAWS = 16


def check_family(family: Any, x: Any) -> None:
    """Raise an AssertionError that names the first mistake found in a family.

    It looks for draws that ignore ``rng`` or differ in form from ``x``, changes to the input,
    fits that share their state, optional members that disagree with the plain ones, and whatever
    can't be sent to a worker. On data of up to 50,000 values it also looks for draws of another
    level or spread than the fit's, and for sufficient statistics that are not sums, or that miss a
    fitted spread. It can't tell whether the draws follow the right distribution.

    Parameters
    ----------
    family : str or Family
        A registered name, a SciPy distribution, ``pybca.family(name, **options)`` or any
        `Family`.
    x : array, DataFrame or tuple
        Sample data that the family can be fitted to, in a form that its users will pass.

    Examples
    --------
    >>> import numpy as np, pybca
    >>> class Careless:
    ...     def fit(self, x): return self
    ...     def resample(self, rng): return np.random.default_rng().normal(size=20)
    >>> pybca.testing.check_family(Careless(), np.arange(20.0))
    Traceback (most recent call last):
    AssertionError: resample(rng) gave different data for the same seed...
    """
    family, sample = plugin_of("family", family), sample_of(x)
    observed = sample.pack(sample.parts)
    given = deepcopy(observed)
    model = checked_call("fit(x)", family.fit, given)
    expect(
        hasattr(model, "resample") and not columns.is_pandas(model),
        f"fit(x) must return a model with a method resample(rng), but returned {show(model)}.",
    )
    draws = _draws(model, sample, fitted_to=given)
    _check_seeding(model, sample, draws)
    expect(
        same_data(_draws(pickled("The model", model), sample), draws),
        "The model draws other data once it is pickled, so n_jobs would change the results.",
    )
    again = checked_call("fit(x)", pickled("The family", family).fit, deepcopy(observed))
    expect(
        same_data(_draws(again, sample), draws),
        "Two calls of fit(x) on the same data gave different models. Fix the seed of any search.",
    )
    rows = _sufficient_rows(model, draws) if hasattr(model, "sufficient") else None
    _check_batches(model, sample, draws, rows)
    _check_refit(family, model, sample, draws)
    check_by_simulation(family, model, sample)


def _draws(model: Any, sample: Dataset, seed: int = 0, fitted_to: Any = None) -> tuple[Any, ...]:
    """Return successive data sets, and check that the x which it was `fitted_to` is unchanged."""
    rng, draws, state = np.random.default_rng(seed), [], global_state()
    for _ in range(_DRAWS):
        data = checked_call("resample(rng)", lambda: model.resample(rng))
        expect(
            global_state() == state,
            "resample(rng) used the global random state, so no seed of pybca's can repeat it. "
            "Draw from rng alone. With SciPy, pass random_state=rng.",
        )
        draws.append(_in_form("resample(rng)", data, sample))
        expect(
            fitted_to is None or same_data(fitted_to, sample.parts),
            "resample(rng) changed its input, the x that fit was given. Work on a copy.",
        )
    return tuple(draws)


def _form(part: Any) -> str:
    """Describe the type, shape and columns of an array or table."""
    kind = "array" if isinstance(part, np.ndarray) else type(part).__name__
    shape = f" of shape {part.shape}" if hasattr(part, "shape") else ""
    return kind + shape + (f" with columns {list(part.columns)}" if columns.is_frame(part) else "")


def _in_form(name: str, data: Any, sample: Dataset) -> Any:
    """Return a copy of the data, which must be like the sample."""
    parts = tuple(data) if sample.is_tuple and isinstance(data, tuple | list) else (data,)
    ours, theirs = (" and ".join(map(_form, each)) for each in (sample.parts, parts))
    expect(
        ours == theirs, f"{name} must return data in the form of x ({ours}), but gave: {theirs}."
    )
    drawn = Dataset(deepcopy(parts), sample.is_tuple, sample.is_independent)
    expect(
        sample.missing()[0].any() or not drawn.missing()[0].any(),
        f"{name} gave missing or infinite values, and x has none.",
    )
    return drawn.pack(drawn.parts)


def _check_seeding(model: Any, sample: Dataset, draws: tuple[Any, ...]) -> None:
    """Check that the draws depend on the generator, and on nothing else."""
    expect(
        same_data(_draws(model, sample), draws),
        "resample(rng) gave different data for the same seed. Draw from rng alone, and keep "
        "nothing from one call to the next.",
    )
    expect(
        not same_data(_draws(model, sample, seed=1), draws),
        "resample(rng) gave the same data for different seeds. Draw from the rng that it is given.",
    )
    expect(
        not same_data(draws[1:], draws[:-1]),
        "resample(rng) gave the same data on every call. Draw from rng itself, not from a copy.",
    )


def _sufficient_rows(model: Any, draws: tuple[Any, ...]) -> FloatArray:
    """Return the sufficient statistics of the draws, which must be finite and vary."""
    name = "sufficient(data)"
    outputs = [deepcopy(checked_call(name, model.sufficient, deepcopy(data))) for data in draws * 2]
    width = np.size(outputs[0])
    rows = np.array([number_array(name, np.atleast_1d(each), (width,)) for each in outputs])
    expect(width and np.isfinite(rows).all(), f"{name} must be finite numbers: {show(rows)}.")
    first, second = np.split(rows, 2)
    expect(nearly_equal(first, second), f"{name} gave different values for the same data.")
    expect(
        np.ptp(first, axis=0).any(),
        f"{name} is the same for every resample. Compute it from data, not from the observed x.",
    )
    return first


def _check_batches(
    model: Any, sample: Dataset, draws: tuple[Any, ...], rows: FloatArray | None
) -> None:
    """Check that the optional batch methods agree with the plain ones."""
    present = [m for m in ("draw_batch", "assemble", "sufficient_batch") if hasattr(model, m)]
    if not present:
        return
    expect(
        present[:2] == ["draw_batch", "assemble"],
        f"The model has {' and '.join(present)}, which is never used without both draw_batch and "
        "assemble.",
    )
    for size in (1, _DRAWS):
        rng = np.random.default_rng(0)
        batch = np.array(checked_call("draw_batch(rng, size)", model.draw_batch, rng, size))
        expect(
            batch.shape[:1] == (size,),
            f"draw_batch(rng, {size}) must have {size} draws along its first axis, but has shape "
            f"{batch.shape}.",
        )
        expect(
            same_data(tuple(_assembled(model, draw, sample) for draw in batch), draws[:size]),
            "draw_batch and assemble disagree with successive calls of resample, for the same "
            "seed. It is simplest to define resample(rng) as assemble(draw_batch(rng, 1)[0]).",
        )
    if "sufficient_batch" in present:
        _check_sufficient_batch(model, batch, rows)
    if np.ndim(getattr(model, "response", 0)):
        expect(
            np.shape(model.response) == batch.shape[1:]
            and same_data(_assembled(model, np.array(model.response), sample), sample.parts),
            "response declares that each draw is a new response, so assemble(response) must give "
            "x back, but doesn't. Draw whole responses, not errors, or leave response out.",
        )


def _assembled(model: Any, draw: Any, sample: Dataset) -> Any:
    return _in_form("assemble(draw)", checked_call("assemble(draw)", model.assemble, draw), sample)


def _check_sufficient_batch(model: Any, batch: Any, rows: FloatArray | None) -> None:
    name = "sufficient_batch(draws)"
    output = np.atleast_1d(checked_call(name, model.sufficient_batch, batch))
    output = output[:, None] if output.ndim == 1 else output
    values = number_array(name, output, (_DRAWS, output.shape[1]) if rows is None else rows.shape)
    expect(np.isfinite(values).all(), f"{name} must be finite numbers: {show(values)}.")
    expect(
        rows is None or nearly_equal(values, rows),
        f"{name} disagrees with sufficient on the same draws.",
    )


def _check_refit(family: Any, model: Any, sample: Dataset, draws: tuple[Any, ...]) -> None:
    """Check that refitting, as an inner bootstrap does, leaves the first model as it was."""
    failures = []
    for data in draws:
        try:
            checked_call("fit(x), on each of its own resamples,", copy(family).fit, deepcopy(data))
        except CallFailed as failure:
            failures.append(failure)  # some may well have no fit, as with separation
    if len(failures) == len(draws):
        raise failures[0]
    expect(
        same_data(_draws(model, sample), draws),
        "A second call of fit changed the model that the first returned. Return a new model from "
        "each call, with arrays of its own.",
    )
