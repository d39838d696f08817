"""The keywords that many functions share, described once and shown in the help of each."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

_Function = TypeVar("_Function", bound=Callable[..., Any])
_SECTION = re.compile(r"(?ms)^Parameters\n-+\n(.*?)\n(?=\n\S|\Z)")
_ENTRY = re.compile(r"(?m)^(\S[^:\n]*?)(?: :.*)?$(?:\n(?: .*|$))*")

SHARED = """\
x : array, Series, DataFrame, tuple of them, or independent samples
    The data, whose rows are resampled. The arrays of a tuple are resampled together, and those of
    `independent` separately. ``func`` gets one argument for each.
func : callable, selector or str
    The statistic. It returns a number, or a vector, Series, dict or matrix of them. A name stands
    for a registered selector or statistic. A pair ``(columns, func)`` gets only those columns.
K : int
    How many times the replicates are split to estimate each number's Monte Carlo error, the error
    that comes from stopping at B replicates. 0 leaves that error out.
J : int
    The number of parts in each such split.
alpha : float or sequence of float
    The lower tail areas of the rows of ``lims``. ``result.interval`` gives any other level.
verbose : bool, optional
    Whether to show a progress bar. By default one appears after two seconds, on a terminal or in
    a notebook.
rng : int, numpy.random.Generator or RSeed, optional
    The seed. `RSeed` follows R's random numbers. Without one, ``result.seed`` repeats the run.
args : tuple
    Further arguments for every call of ``func``. They are not resampled.
kwargs : dict, optional
    Keyword arguments for every call of ``func``. They are not resampled.
ties : {"split", "strict"}, optional
    How the bias correction z0 counts replicates that equal the estimate: half of them, or none.
    The default is "split", and "strict" under `RSeed`, as in R.
family : str, Family or callable, optional
    Draw new data from this model, in place of resampling the rows: a registered name, the result
    of `family`, or a function ``f(x, rng)`` that returns new data.
strata : column name, list of them, or array, optional
    Resample within each of these groups, so that each keeps its size.
cluster : column name, list of them, or array, optional
    Resample these groups of rows whole, such as all the visits of a patient.
block_length : int or "auto", optional
    Take the rows as a time series, and resample blocks of this many consecutive rows.
freq_weights : column name or array, optional
    How many observations each row stands for, in whole numbers.
design : Survey, Stationary, Subsample or Crossed, optional
    Another way to draw the resamples.
nan_policy : {"propagate", "omit", "raise"}
    What to do about missing and masked values: hand them to ``func``, drop their rows, or refuse
    them and infinities too. Only the columns that a component is known to use cost it rows.
    "omit_used" is the same as "omit".
on_error : {"raise", "drop", "keep"}
    What to do when a replicate fails or is not finite: stop, leave it out, or keep what can be
    kept. Under "keep", infinity is a value, and NaN costs only its own component that replicate.
resume : Replicates, optional
    Earlier replicates of the same call, which are kept. B is the new total.
checkpoint : path, optional
    A file that the run is saved to as it goes. The same call picks up from it.
by : str, list of str or array, optional
    Each group gives a component, and is resampled at its own size, unless clusters span groups or
    a component is a total. ``func`` doesn't see the columns that this names.
n_jobs : int, optional
    The number of joblib workers, or -1 for all cores. It doesn't change the result.
"""


def _entries(text: str) -> dict[str, str]:
    """Return each parameter's entry.

    One that describes several stands under each of their names.
    """
    found = _ENTRY.finditer(text)
    return {name.strip("* "): each[0].rstrip() for each in found for name in each[1].split(",")}


def with_shared(function: _Function, shared: str = SHARED) -> _Function:
    """Add the parameters that the docstring leaves out, and put all in the signature's order."""
    text = inspect.cleandoc(function.__doc__ or "")
    section = _SECTION.search(text)
    if section is not None:  # python -OO leaves no docstrings
        known = _entries(textwrap.dedent(shared)) | _entries(section[1])
        names = inspect.signature(function).parameters
        entries = dict.fromkeys(known[name] for name in names if name in known)
        function.__doc__ = text[: section.start(1)] + "\n".join(entries) + text[section.end(1) :]
    return function


def with_shared_and(*more: str) -> Callable[[_Function], _Function]:
    """Return a decorator like `with_shared`, which also has the entries that a few
    functions share.
    """
    return lambda function: with_shared(function, "".join([SHARED, *more]))
