"""pybca.testing passes every built-in, and names each usual mistake."""

import random
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats
from sklearn.base import clone
from sklearn.linear_model import Lasso, LassoCV, LogisticRegression, Ridge
from sklearn.model_selection import KFold

import pybca
from pybca.testing import check_family, check_selector

N = 40
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 3))
Y = np.exp(0.4 * X[:, 0] + 0.3 * RNG.normal(size=N))
TABLE = np.column_stack([X, Y])
FRAME = pd.DataFrame(TABLE, columns=["a", "b", "c", "y"], index=np.arange(N)[::-1])
MIXED = FRAME.assign(c=np.where(X[:, 2] > 0, "p", "q"))
LABELLED = MIXED.assign(y=np.where(RNG.random(N) < 0.5, "no", "yes"))
COUNTS = RNG.poisson(3 * Y)
FORMS = [TABLE, (X, Y), FRAME, MIXED, pl.DataFrame(TABLE), (FRAME[["a"]], FRAME["y"])]
FAMILY_CASES = {
    "normal": [({}, x) for x in [*FORMS, Y, list(Y), FRAME["y"]]]
    + [({"formula": "np.log(y) ~ a"}, FRAME), ({"sigma": Y}, TABLE)],
    "logistic": [({}, LABELLED), ({}, (X, Y > 1))],
    "poisson": [({}, (X, COUNTS)), ({}, COUNTS)],
    "gamma": [({}, Y), ({"link": "log"}, FRAME)],
    "variance_ratio": [({}, pybca.independent(Y, X[:9, 0])), ({"df": (10, 42)}, [1.0, 2.0])],
    "multivariate_normal": [({}, x) for x in [TABLE, FRAME, (X, Y), pybca.independent(X, X[:9])]],
    "residual": [({}, MIXED)],
    "scipy": [
        ({"distribution": stats.weibull_min, "floc": 0}, FRAME["y"]),
        ({"distribution": "gamma"}, Y),
        ({"distribution": stats.expon}, Y),
        ({"distribution": stats.t, "fdf": 4}, pybca.independent(Y, X[:9, 0])),
    ],
    "ar": [({}, Y), ({"order": 2}, FRAME["y"])],
    "wild": [({}, MIXED), ({"multiplier": "mammen"}, (X, Y))],
}
SELECTOR_CASES = {
    "ols": [({}, x) for x in FORMS] + [({"formula": "np.log(y) ~ a"}, FRAME), ({"weights": Y}, X)],
    "glm": [({}, LABELLED), ({"family": "poisson", "target": "coef"}, (X, COUNTS))],
    "polynomial": [({}, (X[:, 0], Y)), ({"clip": True, "at": [-3, 3]}, FRAME[["a", "y"]])],
    "subsets": [({}, MIXED), ({"candidates": [[], ["a"]], "target": "selected"}, FRAME)],
    "forward": [({}, TABLE), ({"response": "a", "target": "adj_r2"}, MIXED)],
    "backward": [({}, MIXED), ({"family": "poisson", "target": "coef"}, (X, COUNTS))],
    "stepwise": [({}, MIXED), ({"criterion": "pvalue", "start": "empty", "keep": "b"}, FRAME)],
    "fast_fsr": [({}, TABLE), ({"target": "coef"}, TABLE * [1e-8, 1, 1e8, 1] + [0, 1e4, 0, 0])],
    "lasso": [({}, TABLE), ({"criterion": "cv", "target": "coef"}, FRAME)],
    "adaptive_lasso": [
        ({}, TABLE),
        ({"family": "logistic", "penalty": 0.02}, LABELLED),
        ({"target": "selected"}, (X, Y)),
    ],
    "estimator": [
        ({"estimator": Ridge()}, FRAME),
        ({"estimator": LogisticRegression()}, (X, Y > 1)),
    ],
}
BUILT_INS = pybca.plugins().query("provider == 'pybca' and kind != 'statistic'")


@pytest.mark.parametrize(
    ("kind", "name"), list(zip(BUILT_INS["kind"], BUILT_INS["name"], strict=True))
)
def test_every_built_in_passes(kind, name):
    check = {"family": check_family, "selector": check_selector}[kind]
    for options, x in {"family": FAMILY_CASES, "selector": SELECTOR_CASES}[kind][name]:
        assert check(getattr(pybca, kind)(name, **options) if options else name, x) is None


class Normal:
    """A sound family and its model, with every optional member."""

    def fit(self, x):
        model = type(self)()
        model.x, model.response, model.mean = x, x.copy(), x.mean()
        return model

    def resample(self, rng):
        return rng.normal(self.mean, size=N)

    def sufficient(self, data):
        return [data.mean()]

    def draw_batch(self, rng, size):
        return rng.normal(self.mean, size=(size, N))

    def assemble(self, draw):
        return draw

    def sufficient_batch(self, draws):
        return draws.mean(axis=1)


class Slope:
    """A sound selector and its statistic, with every optional member."""

    def fit(self, x):
        statistic = type(self)()
        statistic.u, statistic.response = x[0], x[1].copy()
        return statistic

    def __call__(self, u, y):
        return pybca.Selection(u @ y / (u @ u) * self.u, "line")

    def _lines(self, slopes):
        return pybca.Selection(np.outer(slopes, self.u), ["line"] * len(slopes))

    def from_counts(self, counts):
        return self._lines(counts @ (self.u * self.response) / (counts @ self.u**2))

    def from_responses(self, responses, rows=None):
        u = self.u if rows is None else self.u[rows]
        return self._lines((u * responses).sum(axis=1) / (u * u).sum(axis=-1))

    def fitted(self, counts):
        return Slope.from_counts(self, counts).value, np.ones(len(counts))


def changed(base, **members):
    return type("Changed", (base,), members)()


ABSENT = property(lambda self: self.no_such_member)


def fit_and(base, **attributes):
    """A fit that also sets attributes, each from a function of x."""

    def fit(self, x):
        fitted = base.fit(self, x)
        vars(fitted).update({name: make(x) for name, make in attributes.items()})
        return fitted

    return fit


def fit_in_place(self, x):
    self.response, self.mean = x.copy(), vars(self).get("mean", np.zeros(()))
    self.mean[...] = x.mean()
    return self


def shuffle_in_place(self, rng):
    rng.shuffle(self.x)
    return self.x


def from_a_copy(self, rng):
    bits = np.random.PCG64()
    bits.state = rng.bit_generator.state
    return np.random.Generator(bits).normal(size=N)


def errors_for_responses():
    return {
        "draw_batch": lambda self, rng, size: rng.normal(size=(size, N)),
        "assemble": lambda self, draw: self.mean + draw,
        "sufficient_batch": ABSENT,
    }


def unseeded(*_):
    return np.random.default_rng().normal(size=N)


FAMILY_MISTAKES = [
    ("needs a method fit", {"fit": ABSENT}),
    ("must return a model", {"fit": lambda self, x: None}),
    (r"fit\(x\) failed: it raised KeyError", {"fit": lambda self, x: {}["y"]}),
    (r"fit\(x\) changed its input", {"fit": fit_and(Normal, order=lambda x: x.sort())}),
    ("Two calls of fit", {"fit": fit_and(Normal, mean=unseeded)}),
    ("second call of fit changed the model", {"fit": fit_in_place}),
    ("its own resamples", {"fit": fit_and(Normal, first=lambda x: list(x).index(Y[0]))}),
    ("model is not picklable", {"fit": fit_and(Normal, lock=lambda x: threading.Lock())}),
    ("once it is pickled", {"__getstate__": lambda self: {"mean": 0.0}}),
    ("different data for the same seed", {"resample": unseeded}),
    (
        "same data for different seeds",
        {"resample": lambda s, r: np.random.default_rng(1).random(N)},
    ),
    ("same data on every call", {"resample": from_a_copy}),
    ("global random state", {"resample": lambda self, rng: np.random.normal(size=N)}),  # noqa: NPY002
    ("global random state", {"resample": lambda self, rng: self.x + random.random()}),
    (r"resample\(rng\) changed its input", {"resample": shuffle_in_place}),
    (r"form of x.*shape \(39,\)", {"resample": lambda self, rng: rng.random(N - 1)}),
    (r"form of x.*shape \(40, 1\)", {"resample": lambda self, rng: rng.random((N, 1))}),
    ("form of x.*list", {"resample": lambda self, rng: list(rng.random(N))}),
    ("missing or infinite", {"resample": lambda self, rng: np.log(rng.normal(size=N))}),
    ("must have shape", {"sufficient": lambda self, data: data[data > 1]}),
    ("must have shape", {"sufficient": lambda self, data: np.outer(data, data)}),
    ("must be numbers", {"sufficient": lambda self, data: {"mean": data.mean()}}),
    ("must be finite", {"sufficient": lambda self, data: np.log(data).sum()}),
    ("same for every resample", {"sufficient": lambda self, data: self.x.mean()}),
    ("different values for the same data", {"sufficient": unseeded}),
    (r"sufficient\(data\) changed its input", {"sufficient": lambda self, data: data.sort()}),
    ("never used without both", {"assemble": ABSENT}),
    ("along its first axis", {"draw_batch": lambda self, rng, size: rng.random((N, size))}),
    ("disagree with successive", {"draw_batch": lambda s, rng, k: rng.normal(s.mean, 1, (N, k)).T}),
    (r"assemble\(draw\) must return", {"assemble": lambda self, draw: (draw,)}),
    ("must have shape", {"sufficient_batch": lambda self, draws: draws.mean(axis=0)}),
    ("disagrees with sufficient", {"sufficient_batch": lambda self, draws: draws.sum(axis=1)}),
    ("must give x back", errors_for_responses()),
]


@pytest.mark.parametrize(("message", "members"), FAMILY_MISTAKES)
def test_a_familys_mistake_is_named(message, members):
    x = Y.copy()
    with pytest.raises(AssertionError, match=message):
        check_family(changed(Normal, **members), x)
    assert np.array_equal(x, Y)


def test_a_table_must_keep_its_type_and_columns():
    for make, message in [(np.array, "gave: array"), (pd.DataFrame, r"columns \[0, 1")]:
        family = changed(Normal, resample=lambda self, rng, make=make: make(rng.random((N, 4))))
        with pytest.raises(AssertionError, match=message):
            check_family(family, FRAME)


def centre_in_place(self, u, y):
    y -= y.mean()
    return u @ y


def shift_the_observed(self, u, y):
    if len(u) < N:
        self.kept[:] = 0
    return Slope.__call__(self, u, y)


def counts_that_sum_to_n(self, counts):
    return (
        Slope.from_counts(self, counts)
        if (counts.sum(axis=1) == N).all()
        else self._lines(counts[:, 0])
    )


def pooled(self, counts):
    return Slope.fitted(self, np.tile(counts.sum(axis=0), (len(counts), 1)))


SELECTOR_MISTAKES = [
    ("must return a function", {"fit": lambda self, x: 1.0}),
    (r"fit\(x\) changed its input", {"fit": fit_and(Slope, order=lambda x: x[1].sort())}),
    ("Two calls of fit", {"fit": fit_and(Slope, u=unseeded)}),
    ("statistic is not picklable", {"fit": fit_and(Slope, rows=lambda x: (row for row in x))}),
    ("once it is pickled", {"__getstate__": lambda self: {"u": Y}}),
    ("on x itself, failed: it raised TypeError", {"__call__": lambda self, data: 1.0}),
    ("a vector or a matrix", {"__call__": lambda self, u, y: u[:0]}),
    ("not finite", {"__call__": lambda self, u, y: np.log(u).sum()}),
    ("changes shape on the resamples", {"__call__": lambda self, u, y: np.unique(y)}),
    ("changes shape with a row left out", {"__call__": lambda self, u, y: u * y.mean()}),
    ("jackknife, failed", {"__call__": lambda self, u, y: self.u @ y}),
    (
        "jackknife, failed.*not finite",
        {"__call__": lambda s, u, y: np.log(len(u) - N + 0.5) + y[0]},
    ),
    ("ignores its arguments", {"__call__": lambda self, u, y: self.u @ self.response}),
    ("different values for the same data", {"__call__": unseeded}),
    ("global random state", {"__call__": lambda self, u, y: random.choice(y)}),
    ("on x itself, changed its input", {"__call__": centre_in_place}),
    (
        "the x that fit was given",
        {"fit": fit_and(Slope, kept=lambda x: x[1]), "__call__": shift_the_observed},
    ),
    ("from_counts disagrees", {"from_counts": lambda self, c: Slope.from_counts(self, c > 0)}),
    ("from_counts disagrees", {"from_counts": counts_that_sum_to_n}),
    ("about the models", {"from_counts": lambda self, c: Slope.from_counts(self, c).value}),
    ("a row of values", {"from_counts": lambda self, c: Slope.from_counts(self, c).value.T}),
    ("a row of values", {"from_counts": lambda s, c: pybca.Selection(c * 1.0, 3)}),
    ("NaN for every resample", {"from_counts": lambda self, c: c * np.nan}),
    ("from_counts changed its input", {"from_counts": lambda self, c: c.fill(1)}),
    (
        "without the attribute response",
        {"fit": fit_and(Slope, response=lambda x: None), "from_counts": ABSENT},
    ),
    (
        "from_responses disagrees",
        {"from_responses": lambda s, r, rows=None: Slope.from_responses(s, r)},
    ),
    (
        "from_responses disagrees",
        {"from_responses": lambda s, r, rows=None: Slope.from_counts(s, r * 0 + 1)},
    ),
    ("the predictions and the sizes", {"fitted": lambda self, c: c * 1.0}),
    ("second array of fitted", {"fitted": lambda self, c: (c * 1.0, 1)}),
    ("disagrees with itself", {"fitted": pooled}),
    ("plain call's predictions", {"fitted": lambda self, c: Slope.fitted(self, c**2)}),
    ("weights must have shape", {"weights": [1.0, 2.0]}),
    ("default_family: family must be one of", {"default_family": "gaussian"}),
    ("default_family: A family needs", {"default_family": 3}),
]


@pytest.mark.parametrize(("message", "members"), SELECTOR_MISTAKES)
def test_a_selectors_mistake_is_named(message, members):
    x = (X[:, 0].copy(), Y.copy())
    with pytest.raises(AssertionError, match=message):
        check_selector(changed(Slope, **members), x)
    assert np.array_equal(x, (X[:, 0], Y))


def first_row_undone(self, counts):
    selection = Slope.from_counts(self, counts)
    selection.value[0] = np.nan
    return selection


def fails_at_times(self, u, y):
    return Slope.__call__(self, u, y) if y.max() == Y.max() else 1 / 0


@pytest.mark.parametrize(
    "members",
    [
        {},
        {"default_family": "normal"},
        {"from_counts": first_row_undone},
        {"fit": lambda self, x: lambda u, y: float(y.mean() > 0)},
        {
            "__call__": fails_at_times,
            **dict.fromkeys(["from_counts", "from_responses", "fitted"], ABSENT),
        },
    ],
    ids=["all members", "a family", "a batch with NaN", "a clear choice", "some failures"],
)
def test_what_the_protocol_allows_passes(members):
    assert check_selector(changed(Slope, **members), (X[:, 0], Y)) is None


def test_sound_families_and_independent_samples_pass():
    assert check_family(Normal(), Y) is None
    assert check_family(changed(Normal, sufficient=ABSENT), Y) is None
    difference = changed(object, fit=lambda self, x: lambda a, b: a.mean() - b.mean())
    assert check_selector(difference, pybca.independent(Y, X[:9, 0])) is None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: check_family(Normal, Y), r"Pass Normal\(\)"),
        (lambda: check_selector("laso", TABLE), "Did you mean 'lasso'"),
        (lambda: check_family("normal", None), "x must be an array"),
        (lambda: check_selector("ols", [1.0]), "at least 2 rows"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(pybca.InputError, match=message):
        call()


def test_the_checks_need_only_a_plain_import_and_work_without_assert():
    code = (
        "import sys; sys.modules['pytest'] = None; import pybca;"
        "pybca.testing.check_family(object(), [1.0, 2.0])"
    )
    run = subprocess.run([sys.executable, "-O", "-c", code], capture_output=True, text=True)
    assert "AssertionError: A family needs a method fit(x)" in run.stderr


class Parametric:
    """A family made of its estimator, its sampler and its `sufficient`."""

    def __init__(self, estimate, draw, sufficient, parameters=()):
        self.estimate, self.draw, self.sufficient = estimate, draw, sufficient
        self.parameters = parameters

    def fit(self, x):
        return Parametric(self.estimate, self.draw, self.sufficient, self.estimate(x))

    def resample(self, rng):
        return getattr(rng, self.draw)(*self.parameters, size=N)


EXPONENTIAL = (lambda x: [x.mean()], "exponential")
NORMAL = (lambda x: [x.mean(), x.std()], "normal")
LOGNORMAL = (lambda x: [np.log(x).mean(), np.log(x).std()], "lognormal")


@pytest.mark.parametrize(
    ("model", "right", "wrong", "message"),
    [
        (EXPONENTIAL, np.mean, lambda x: 1 / x.mean(), "curved function"),
        (EXPONENTIAL, np.sum, lambda x: np.log(x.sum()), "curved function"),
        (NORMAL, lambda x: [x.mean(), x.var()], lambda x: [x.mean(), x.std()], "curved function"),
        (NORMAL, lambda x: [x.sum(), x @ x], np.mean, "leaves it out"),
        (
            LOGNORMAL,
            lambda x: [*np.log(x) @ np.c_[x**0, np.log(x)]],
            lambda x: np.log(x).sum(),
            "leaves it out",
        ),
    ],
)
def test_sufficient_statistics_must_be_sums_for_every_parameter(model, right, wrong, message):
    assert check_family(Parametric(*model, right), Y) is None
    with pytest.raises(AssertionError, match=message):
        check_family(Parametric(*model, wrong), Y)


@pytest.mark.parametrize("x", [Y, Y[:1], FRAME["y"]])
def test_a_run_refuses_a_family_that_ignores_rng(x):
    def draw(x, rng):
        return stats.poisson.rvs(3, size=len(x), random_state=rng)

    assert pybca.replicate(x, 5, np.mean, family=draw, rng=1).B == 5
    for family in (lambda x, rng: draw(x, None), changed(Normal, resample=unseeded)):
        with pytest.raises(pybca.InputError, match="random_state=rng"):
            pybca.replicate(x, 5, np.mean, family=family, rng=1)


class Around(pybca.RegressionSelector):
    """A selector around a model of scikit-learn's."""

    model: object = None

    def fit_arrays(self, X, y):
        fit = clone(self.model).fit(X[:, 1:], y)
        return np.r_[fit.intercept_, fit.coef_]


@pytest.mark.parametrize("model", [Lasso(), Lasso(0.05), LassoCV(cv=3)])
def test_scikit_learns_lasso_passes_though_it_touches_the_global_generator(model):
    assert check_selector(Around(model=model), FRAME) is None


def test_unseeded_folds_fail():
    with pytest.raises(AssertionError, match="global random state"):
        check_selector(Around(model=LassoCV(cv=KFold(3, shuffle=True))), FRAME)


def strongest(X, y):
    return [0, 1 + np.abs(np.corrcoef(X[:, 1:].T, y)[-1, :-1]).argmax()]


def refitted(X, y, kept):
    coef = np.zeros(X.shape[1])
    coef[kept] = np.linalg.lstsq(X[:, kept], y, rcond=None)[0]
    return coef


class Screen(pybca.RegressionSelector):
    def fit_arrays(self, X, y):
        return refitted(X, y, strongest(X, y))


class CachesOnItself(Screen):
    def fit_arrays(self, X, y):
        return refitted(X, y, vars(self).setdefault("kept", strongest(X, y)))


class CachesOnItsClass(Screen):
    cache = {}  # noqa: RUF012

    def fit_arrays(self, X, y):
        return refitted(X, y, self.cache.setdefault("kept", strongest(X, y)))


class CachesItsPenalty(Screen):
    def fit_arrays(self, X, y):
        alpha = vars(self).setdefault("alpha", LassoCV(cv=3).fit(X[:, 1:], y).alpha_)
        return Around(model=Lasso(alpha)).fit_arrays(X, y)


class ChoosesInFit:
    def __init__(self, labelled, once=True):
        self.labelled, self.once = labelled, once

    def fit(self, x):
        first = strongest(np.c_[np.ones(N), x[0]], x[1])

        def statistic(X, y):
            X = np.c_[np.ones(len(y)), X]
            kept = first if self.once else strongest(X, y)
            coef = refitted(X, y, kept)
            return pybca.Selection(coef.sum(), kept[1]) if self.labelled else coef

        return statistic


@pytest.mark.parametrize(
    "selector",
    [CachesOnItself(), CachesOnItsClass(), CachesItsPenalty(), *map(ChoosesInFit, [True, False])],
)
def test_a_choice_that_is_made_once_fails_even_if_every_resample_would_agree(selector):
    with pytest.raises(AssertionError, match="leave out the selection"):
        check_selector(selector, (X, Y + 5 * X[:, 0]))


@pytest.mark.parametrize(
    "selector",
    [Screen(), ChoosesInFit(True, False), ChoosesInFit(False, False), "forward", "lasso"],
)
@pytest.mark.parametrize("effects", [[5, 0, 0], [90, 80, 70]])
def test_a_clear_choice_that_is_made_anew_passes(selector, effects):
    assert check_selector(selector, (X, Y + X @ effects)) is None


@pytest.mark.parametrize(
    ("estimate", "draw", "message"),
    [
        (lambda x: [1 / x.mean()], "exponential", "greater level"),
        (lambda x: [x.mean(), x.var()], "normal", "greater spread"),
    ],
)
def test_a_parameter_that_the_draw_misreads_is_found(estimate, draw, message):
    with pytest.raises(AssertionError, match=message):
        check_family(Parametric(estimate, draw, np.mean), 5 * Y)
