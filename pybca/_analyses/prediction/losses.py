"""The losses of a prediction, and a `loss` argument bound to the observed response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._base import (
    FloatArray,
    InputError,
    IntArray,
    StatisticError,
    listed,
    one_of,
    real_array,
    show,
)
from ..._data.outputs import describe
from ..._random.streams import Purpose, SeededStream
from .models import classes_of

_SMALLEST_CHANCE = 1e-15


def squared_loss(y: FloatArray, predicted: FloatArray) -> FloatArray:
    return np.asarray(np.square(y - predicted))


def absolute_loss(y: FloatArray, predicted: FloatArray) -> FloatArray:
    return np.asarray(np.abs(y - predicted))


def misclassification(classes: IntArray, chances: FloatArray) -> FloatArray:
    """Return 1 where the likeliest class is wrong, from rows' class numbers and probabilities."""
    return np.asarray(chances.argmax(axis=1) != classes, dtype=float)


def log_loss_of_rows(classes: IntArray, chances: FloatArray) -> FloatArray:
    return np.asarray(-np.log(np.maximum(_of_own_class(classes, chances), _SMALLEST_CHANCE)))


def brier_loss(classes: IntArray, chances: FloatArray) -> FloatArray:
    """Return the squared error of the probabilities, halved for two classes to be (y − p)²."""
    squares = np.einsum("ij,ij->i", chances, chances) - 2 * _of_own_class(classes, chances) + 1
    return np.asarray(squares / (2 if chances.shape[1] == 2 else 1))


def _of_own_class(classes: IntArray, chances: FloatArray) -> FloatArray:
    return np.asarray(chances[np.arange(len(classes)), classes])


_OF_NUMBERS = {"squared": squared_loss, "absolute": absolute_loss}
OF_PROBABILITIES = {"log": log_loss_of_rows, "brier": brier_loss}
_OF_CLASSES = {"misclassification": misclassification, **OF_PROBABILITIES}
_MOST_PAIRS = 2 * 10**7


def loss_name(loss: Any, *, classifies: bool) -> str | None:
    """Return the name of a built-in loss, or None for the user's function."""
    if callable(loss):
        return None
    if loss is None:
        return "misclassification" if classifies else "squared"
    one_of("loss", loss, [*_OF_NUMBERS, *_OF_CLASSES])
    if classifies and loss in _OF_NUMBERS:
        raise InputError(
            f"For a classifier, loss must be {listed(_OF_CLASSES)} or a function, but is {loss!r}."
        )
    return str(loss)


@dataclass(frozen=True, eq=False)
class Loss:
    """A loss function with the observed response. `read` turns a refit's values into its input."""

    function: Callable[[Any, Any], Any]
    truth: Any
    read: Callable[[FloatArray], Any] = np.asarray

    @classmethod
    def of(cls, loss: Any, y: Any, gives: str) -> "Loss":
        """Return the loss of a model that `gives` "numbers", "labels" or "probabilities"."""
        if gives == "numbers" and (callable(loss) or loss in _OF_NUMBERS):
            function = loss if callable(loss) else _OF_NUMBERS[loss]
            return cls(function, real_array("The response", y))
        classes = classes_of(y)
        if gives == "numbers" and classes.tolist() != [0, 1]:
            raise InputError(
                f"loss={loss!r} needs a classifier, or a response of 0 and 1 whose probability is "
                f"predicted, but the response holds {listed(classes, 4)}.",
                option="loss",
            )
        if gives == "labels" and callable(loss):
            return cls(loss, y, lambda values: classes[values.astype(np.intp)])
        if gives == "labels":
            return cls(np.not_equal, classes.searchsorted(y))
        if callable(loss):
            return cls(loss, y, lambda values: values.reshape(len(y), -1).squeeze())
        return cls(_OF_CLASSES[loss], classes.searchsorted(y), lambda p: _table(p, len(y)))

    def _between(self, truth: Any, predicted: Any) -> FloatArray:
        try:
            with np.errstate(all="ignore"):
                output = self.function(truth.copy(), predicted.copy())
        except Exception as cause:
            raise StatisticError(f"loss failed: {describe(cause)}.") from cause
        if np.shape(output) != (len(truth),):
            raise InputError(
                "loss must return a value for each row, as lambda y, fit: abs(y - fit) "
                f"does, and not their average, but returned {show(output)}.",
                option="loss",
            )
        losses = real_array("What loss returns", output)
        if not np.isfinite(losses).all():
            row = int(np.argmin(np.isfinite(losses)))
            raise StatisticError(
                f"loss must be finite, but is {losses[row]} for the response {show(truth[row])} "
                f"and the prediction {show(predicted[row])}. Bound it, or rescale the response."
            )
        return losses

    def __call__(self, values: FloatArray) -> FloatArray:
        """Return the loss at each observed row."""
        return self._between(self.truth, self.read(values))

    def no_information(self, values: FloatArray, stream: SeededStream) -> float:
        """Return γ, the mean loss over all pairs of a response and a prediction.

        Past 20 million distinct pairs, it averages that many from random matchings.
        """
        predicted, n = self.read(values), len(self.truth)
        distinct, counts = np.unique(self.truth, return_counts=True)
        if len(distinct) * n <= max(_MOST_PAIRS, 100 * n):
            repeated = (distinct[j : j + 1].repeat(n) for j in range(len(distinct)))
            return float([self._between(y, predicted).mean() for y in repeated] @ (counts / n))
        rng = stream.generator(Purpose.PARTITIONS)
        matchings = (rng.permutation(self.truth) for _ in range(-(-_MOST_PAIRS // n)))
        return float(np.mean([self._between(y, predicted).mean() for y in matchings]))


def _table(values: FloatArray, n_rows: int) -> FloatArray:
    """Return each row's probabilities. With two classes, the model gives only the second's."""
    if len(values) == n_rows:
        return np.stack([1 - values, values], axis=1)
    return values.reshape(n_rows, -1)
