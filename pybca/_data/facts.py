"""What is known of each component of a statistic, beyond its replicates.

The default interval is chosen from these facts. They are saved with the replicates.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

UNBOUNDED = (-math.inf, math.inf)


class Proportion(NamedTuple):
    """A count of successes among trials. F1 counts TP among TP + FP + FN."""

    successes: float
    trials: float
    is_f1: bool = False


class Woodruff(NamedTuple):
    """What a survey's replicate weights tell of a quantile, through the share of rows below it."""

    # Replicates that move in proportion to that share. A function of quantiles has only these.
    replicates: tuple[float, ...]
    # The limit is `limits[j]` from `levels[j]` up to the next level, and infinite beyond them all.
    levels: tuple[float, ...] = ()
    limits: tuple[float, ...] = ()


class Facts(NamedTuple):
    """The defaults say that nothing is known."""

    value_range: tuple[float, float] | None = None  # the least and greatest possible values
    # The proportion that it is, or the two that it compares, with the reference second.
    proportions: tuple[Proportion, ...] = ()
    contrast: str | None = None  # how it compares two: "difference", "ratio", "lift" or "paired"
    line: tuple[float, float] = (0.0, 1.0)  # the intercept and slope by which it follows from that
    group: int = 0  # the number of its group of by=, or of its independent sample
    is_quantile: bool = False
    is_coefficient: bool = False  # whether it is a selector's, and so 0 where its term is dropped
    keeps_bca: bool = False  # whether stretching its BCa interval is known to be needless
    is_total: bool = False  # whether it grows in proportion to the number of rows
    in_strata: bool = False  # whether strata= was given, so that its variance needs n/(n − 1)
    is_invalid: bool = False  # whether resampling changes its meaning, so that it has no replicates
    se: float | None = None  # a standard error that doesn't come from the replicates
    df: float | None = None  # the degrees of freedom of that, or else of the design's variance
    inflation: float = 1.0  # what the replicates' spread must be multiplied by, to be unbiased
    is_wild: bool = False  # whether a family takes each unit's spread from its own residual
    is_random: bool = False  # whether it draws random numbers, so that it has no jackknife
    absence: float = 0.0  # the chance that a survey's resample holds none of its rows
    woodruff: Woodruff | None = None

    @property
    def is_share(self) -> bool:
        """Whether it is one share of the rows, in any units."""
        return len(self.proportions) == 1 and not self.proportions[0].is_f1

    def saved(self) -> dict[str, Any]:
        """Return what differs from the defaults, as plain values that JSON can hold."""
        given = self._asdict() | {
            "value_range": self.value_range and tuple(map(str, self.value_range)),  # JSON lacks inf
            "proportions": tuple(map(tuple, self.proportions)),
            "woodruff": self.woodruff and [list(map(str, each)) for each in self.woodruff],
        }
        return {name: each for name, each in given.items() if each != self._field_defaults[name]}

    @classmethod
    def restored(cls, saved: Mapping[str, Any]) -> "Facts":
        facts = cls(**{name: saved[name] for name in cls._fields if name in saved})
        ends = facts.value_range
        return facts._replace(
            value_range=ends and (float(ends[0]), float(ends[1])),
            line=(facts.line[0], facts.line[1]),
            proportions=tuple(Proportion(*each) for each in facts.proportions),
            woodruff=facts.woodruff and Woodruff(*(tuple(map(float, e)) for e in facts.woodruff)),
        )


def with_facts(facts: Sequence[Facts], **known: Any) -> tuple[Facts, ...]:
    """Return the components' facts, with these added to each."""
    changed = {each: each._replace(**known) for each in set(facts)}
    return tuple(map(changed.__getitem__, facts))
