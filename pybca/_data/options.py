"""The keywords that every resampling function shares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any, ClassVar, Literal, get_args

from .._base import (
    MOST_WORKERS,
    InputError,
    NanPolicy,
    OnError,
    check_limit,
    flag,
    one_of,
    refuse_options,
    show,
)


class DesignOption:
    """What design= takes."""

    _option: ClassVar[str]  # that of the design that it asks for

    def _per_row(self) -> Mapping[str, Any]:
        """Return its own options that give each row a label or a weight."""
        return {}


class FollowsR:
    """The base class of `RSeed`."""


@dataclass(frozen=True, eq=False)
class Options:
    """The keywords that the public functions share, which `_base/docstrings.py` describes."""

    family: Any = None
    strata: Any = None
    cluster: Any = None
    block_length: Any = None
    freq_weights: Any = None
    design: Any = None
    args: Sequence[Any] = ()
    kwargs: Mapping[str, Any] | None = None
    nan_policy: str = "propagate"
    on_error: str = "raise"
    n_jobs: int | None = 1
    verbose: bool | None = None
    rng: Any = None
    by: Any = None
    shard: Any = None
    resume: Any = None
    checkpoint: Any = None
    shortcuts: bool = False
    # These are not keywords. They say how the call differs from others.
    r_order: Literal["bcajack", "bcajack2", "boot"] = "bcajack"  # the R function that RSeed follows
    by_column: bool = False  # whether np.mean of a table is the mean of each column
    makes_limits: bool = True  # whether it does more than draw replicates
    takes_random: bool = False  # whether its limits hold for a randomized func
    finds_totals: bool = False  # whether the design must know which components are totals

    @classmethod
    def among(cls, arguments: Mapping[str, Any], **others: Any) -> "Options":
        """Pick the shared keywords out of a public function's ``locals()``."""
        shared = arguments.keys() & cls.__dataclass_fields__.keys()
        return cls(**{name: arguments[name] for name in shared}, **others)

    def __post_init__(self) -> None:
        one_of("nan_policy", self.nan_policy, get_args(NanPolicy))
        one_of("on_error", self.on_error, get_args(OnError))
        flag("shortcuts", self.shortcuts)
        if not isinstance(self.design, DesignOption | None):
            raise InputError(
                "design must be pybca.Survey(...), Stationary(), Subsample(...) or Crossed(...), "
                f"but is {show(self.design)}. The other designs have keywords, such as strata=.",
                option="design",
            )
        if not isinstance(self.args, tuple | list):
            raise InputError(
                f"args must be a tuple, but is {show(self.args)}. Write args=(value,)."
            )
        if not isinstance(self.kwargs, Mapping | None):
            raise InputError(f"kwargs must be a dict, but is {show(self.kwargs)}.")
        if self.n_jobs is not None and (not isinstance(self.n_jobs, Integral) or self.n_jobs == 0):
            raise InputError(
                "n_jobs must be a number of workers, or -1 for all cores, "
                f"but is {show(self.n_jobs)}."
            )
        hint = "Pass -1 for all cores."
        check_limit("n_jobs", self.n_jobs or 1, MOST_WORKERS, hint, option="n_jobs")

    @property
    def omits(self) -> bool:
        """Whether rows with missing values are left out. "omit_used" is another name for that."""
        return self.nan_policy.startswith("omit")

    @property
    def follows_r(self) -> bool:
        """Whether rng is an RSeed, under which a call keeps the numbers that R gives."""
        return isinstance(self.rng, FollowsR)

    def _given(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self, name) for name in names if getattr(self, name) is not None}

    @property
    def per_row(self) -> dict[str, Any]:
        """The options that give each row a label or a weight, of those that were given."""
        own = {} if self.design is None else self.design._per_row()
        return {**self._given("strata", "cluster", "freq_weights"), **own}

    @property
    def drawing(self) -> dict[str, Any]:
        """The options that say how resamples are drawn, of those that were given."""
        return self._given("family", "strata", "cluster", "block_length", "freq_weights", "design")

    def refuse_drawing(self, **others: Any) -> None:
        refuse_options(
            "beside replicates that are already drawn. Pass it to pybca.replicate when you draw "
            "them, or describe imported counts with pybca.Replicates(strata=, freq_weights=).",
            **self.drawing,
            **others,
        )
