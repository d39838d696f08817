"""The polynomials with which the published methods stand in for logarithms."""

from collections.abc import Sequence


def polynomial(coefficients: Sequence[float], x: float) -> float:
    """Horner's rule, the constant term first. NumPy's is ten times slower on one number."""
    total = 0.0
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total
