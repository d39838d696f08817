"""ABC intervals."""

from typing import TYPE_CHECKING

import numpy as np

from ..._base import FloatArray, InputError
from ..._math.abc import abc_distance, quadratic, smoothed_abc_distance
from ..rules import AbcRule, NormalRule, Rule

if TYPE_CHECKING:
    from ..abc import AbcResult
    from ..bagged import BaggedResult
    from ..parametric import ParametricResult


def _distances(result: "AbcResult", z: FloatArray) -> FloatArray:
    return abc_distance(z, result._parts.z0[:, None], result._parts.a[:, None])


def along_curves(result: "AbcResult") -> Rule:
    curves = result._curves
    return AbcRule(lambda z: np.array([curves[j](d) for j, d in enumerate(_distances(result, z))]))


def along_parabolas(result: "AbcResult") -> Rule:
    parts = result._parts
    theta, sigma, cq = (each[:, None] for each in (parts.estimate, parts.sigma, parts.cq))
    return AbcRule(lambda z: theta + sigma * quadratic(_distances(result, z), cq))


def standard(result: "AbcResult") -> Rule:
    return NormalRule(result._parts.estimate, result._parts.sigma)


def of_func(result: "ParametricResult") -> Rule:
    if result._abc is None:
        raise InputError(
            "method='abc' needs the statistic as a function of bb: pass func=.", option="method"
        )
    return along_curves(result._abc)


def smoothed(result: "BaggedResult") -> Rule:
    sigma, a, z0, cq, _ = (each[:, None] for each in result._abc)
    centre = result._parts.smoothed[:, None]
    return AbcRule(lambda z: centre + sigma * quadratic(smoothed_abc_distance(z, z0, a), cq))
