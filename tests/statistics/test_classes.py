"""The scores of several classes equal scikit-learn's, given the data's classes as `labels`."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn import metrics

import pybca
from pybca import stats
from pybca._data.facts import Proportion
from pybca._data.options import Options
from pybca._run.resolving import resolve

pytestmark = pytest.mark.filterwarnings("ignore")
RNG = np.random.default_rng(0)
NAMES = np.array(["ant", "bee", "cat", "dog", "eel"])
CODES = np.repeat(np.arange(5), [20, 14, 10, 1, 1])
N = len(CODES)
Y = NAMES[CODES]
GUESS = NAMES[np.where(RNG.random(N) < 0.6, CODES, RNG.integers(0, 4, N))]
CHANCES = RNG.dirichlet(np.ones(5), N) / 2 + np.eye(5)[CODES] * RNG.random((N, 1)) / 4
CHANCES /= CHANCES.sum(axis=1, keepdims=True)


def on_each_resample(drawn, func, *data):
    return np.array([func(*(each.repeat(counts, axis=0) for each in data)) for counts in drawn.Y])


@pytest.mark.parametrize("zero_division", ["warn", 1, np.nan])
@pytest.mark.parametrize("average", ["macro", "weighted", "micro", None])
@pytest.mark.parametrize(
    "func",
    [
        metrics.precision_score,
        metrics.recall_score,
        metrics.f1_score,
        partial(metrics.fbeta_score, beta=2),
        metrics.jaccard_score,
    ],
)
def test_an_average_keeps_the_classes_that_a_resample_lacks(func, average, zero_division):
    if func is metrics.jaccard_score and zero_division != zero_division:
        zero_division = 0  # scikit-learn's takes no NaN
    options = {"average": average, "zero_division": zero_division}
    drawn = pybca.bootstrap((Y, GUESS), func, 12, kwargs=options, rng=1).replicates
    expected = on_each_resample(drawn, partial(func, labels=NAMES, **options), Y, GUESS)
    assert not drawn.Y[:, -1].all()
    np.testing.assert_allclose(drawn.t0, func(Y, GUESS, **options))
    np.testing.assert_allclose(drawn.tt, expected)


@pytest.mark.parametrize("func", [partial(metrics.fbeta_score, beta=0.5), metrics.jaccard_score])
def test_the_nameless_scores_of_two_classes(func):
    data = Y == "ant", GUESS == "ant"
    drawn = pybca.replicate(data, 12, func, rng=1)
    np.testing.assert_allclose(drawn.tt, on_each_resample(drawn, func, *data))


@pytest.mark.parametrize("func", [stats.balanced_accuracy, metrics.balanced_accuracy_score])
def test_the_balanced_accuracy_is_the_mean_recall_of_the_datas_classes(func):
    drawn = pybca.replicate((Y, GUESS), 12, func, rng=1)
    recall = partial(metrics.recall_score, labels=NAMES, average="macro", zero_division=0)
    np.testing.assert_allclose(drawn.tt, on_each_resample(drawn, recall, Y, GUESS))
    for adjusted in (False, True):
        data = Y[:44], GUESS[:44]  # in which a class is only ever predicted
        found = pybca.replicate(data, 2, func, kwargs={"adjusted": adjusted}, rng=1).t0
        assert found == pytest.approx(metrics.balanced_accuracy_score(*data, adjusted=adjusted))


def test_weighted_kappa_keeps_the_distances_between_the_classes():
    func = partial(metrics.cohen_kappa_score, weights="quadratic")
    data = np.where(CODES == 4, -1, CODES), np.searchsorted(NAMES, GUESS) * 2
    drawn = pybca.replicate(data, 20, func, rng=1)
    expected = on_each_resample(drawn, partial(func, labels=np.unique(data)), *data)
    np.testing.assert_allclose(drawn.tt, expected)


def test_our_kappa_orders_the_classes_by_their_levels():
    order = ["cat", "ant", "eel", "bee", "dog"]
    expected = metrics.cohen_kappa_score(Y, GUESS, labels=order, weights="linear")
    assert stats.kappa(pd.Categorical(Y, order), GUESS, weights="linear") == pytest.approx(expected)


def test_the_specificity_of_each_class():
    (tn, fp), _ = metrics.multilabel_confusion_matrix(Y, GUESS).transpose(1, 2, 0)
    np.testing.assert_allclose(stats.specificity(Y, GUESS, average=None), tn / (tn + fp))
    assert stats.specificity(Y, GUESS, average="micro") == pytest.approx(tn.sum() / (tn + fp).sum())


@pytest.mark.parametrize(
    ("multi_class", "average"),
    [("ovr", "macro"), ("ovr", "weighted"), ("ovr", None), ("ovo", "macro"), ("ovo", "weighted")],
)
def test_the_auc_of_a_matrix(multi_class, average):
    func = partial(metrics.roc_auc_score, multi_class=multi_class, average=average)
    design = {"strata": CODES > 3 if multi_class == "ovo" else CODES}
    assert resolve((Y, CHANCES), 2, func, Options()).statistic.takes_weights
    for each in (func, partial(stats.auc, **func.keywords)):
        drawn = pybca.replicate((Y, CHANCES), 8, each, rng=1, **design)
        expected = on_each_resample(drawn, partial(func, labels=NAMES), Y, CHANCES)
        np.testing.assert_allclose(drawn.t0, func(Y, CHANCES))
        np.testing.assert_allclose(drawn.tt, expected)


def test_the_auc_against_the_rest_takes_weights_and_needs_every_class():
    weights, data = RNG.exponential(size=N), (NAMES[np.arange(N) % 5], CHANCES)
    drawn = pybca.replicate(data, 2, "auc", design=pybca.Survey(weights), rng=1)
    expected = metrics.roc_auc_score(*data, multi_class="ovr", sample_weight=weights)
    assert drawn.t0 == pytest.approx(expected)
    drawn = pybca.replicate((Y, CHANCES), 20, "auc", strata=CODES > 3, on_error="drop", rng=1)
    assert drawn.B < 20 and drawn.Y[:, -2].all()


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_table_with_groups_and_a_dict(frame):
    table = frame({"y": Y.tolist(), "guess": GUESS.tolist(), "g": np.arange(N) % 2})
    funcs = {"f1": partial(stats.f1, average=None), "mcc": "mcc"}
    result = pybca.bootstrap(table, funcs, 50, by="g", rng=1)
    for group in (0, 1):
        data = Y[group::2], GUESS[group::2]
        each = dict(zip(np.unique(data), metrics.f1_score(*data, average=None), strict=True))
        expected = {(group, "f1", name): value for name, value in each.items()}
        expected[group, "mcc"] = metrics.matthews_corrcoef(*data)
        found = dict(zip(result.names, result.estimate, strict=True))
        assert {key: found[key] for key in found if key[0] == group} == pytest.approx(expected)


@pytest.mark.parametrize(
    ("data", "func", "expected"),
    [
        ((Y, GUESS), partial(stats.f1, average="micro"), Proportion((Y == GUESS).sum(), N)),
        (([0, 0, 0, 1], [0, 0, 1, 1]), "specificity", Proportion(2, 3)),
        (([0, 0, 1, 1], [0, 1, 1, 1]), "f1", Proportion(2, 3, True)),
        (([0, 0, 1, 2], [0, 1, 0, 2]), partial(stats.f1, average=None), Proportion(1, 3, True)),
        ((np.array([0, 1, 1, np.nan]),), np.nanmean, Proportion(2, 3)),
        (([1, 2, 3, 4], [1, 1, 0, 1]), stats.survival(2.5), Proportion(2, 4)),
        (([1, 2, 3, 4], [1, 0, 1, 1]), stats.survival(2.5), None),
        ((Y, GUESS), partial(stats.f1, average="macro"), None),
    ],
)
def test_a_score_that_is_a_proportion_tells_its_counts(data, func, expected):
    facts = resolve(data, 2, func, Options()).statistic.facts[0]
    assert facts.value_range == (0, 1)
    assert facts.proportions == ((expected,) if expected else ())


@pytest.mark.parametrize(
    ("data", "func", "message"),
    [
        ((Y, GUESS), stats.f1, "average='macro'"),
        ((Y, GUESS), partial(stats.f1, average="samples"), "average must be"),
        ((Y, GUESS), partial(stats.f1, average="macro", labels=["ant", "ant"]), "distinct"),
        ((Y == "ant", GUESS == "ant"), partial(stats.f1, labels=[1]), "pos_label"),
        ((Y, GUESS), partial(stats.kappa, weights="cubic"), "weights must be"),
        ((Y, CHANCES[:, 0]), stats.mcc, "class labels"),
        ((Y, CHANCES[:, :3]), stats.auc, "for each class"),
        ((Y, 2 * CHANCES), stats.auc, "predict_proba"),
        ((Y, CHANCES), partial(stats.auc, multi_class="ovo", average=None), "average must be"),
        ((np.append(Y[1:].astype(object), None), GUESS), stats.mcc, "nan_policy"),
        ((np.append(CODES[1:], np.nan), CODES), stats.rmse, "nan_policy"),
    ],
)
def test_refusals(data, func, message):
    with pytest.raises(pybca.InputError, match=message):
        pybca.bootstrap(data, func)


def test_scikit_learn_still_asks_how_to_compare_several_classes():
    with pytest.raises(pybca.StatisticError, match="multi_class"):
        pybca.bootstrap((Y, CHANCES), metrics.roc_auc_score)


@pytest.mark.parametrize("name", ["precision", "f1", "accuracy", "mcc", "auc", "recall"])
def test_strata_of_the_classes_warn_only_where_the_prevalence_matters(name):
    rng = np.random.default_rng(0)
    y = rng.random(600) < 0.3
    guess = rng.random(600) < np.where(y, 0.9, 0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pybca.BootstrapWarning)
        fixed, other = (
            pybca.bootstrap((y, guess), name, 200, strata=strata, rng=1)
            for strata in (y, np.arange(600) % 2)
        )
    codes = [each.code for each in fixed.warnings]
    assert ("fixed_prevalence" in codes) == (name not in ("auc", "recall"))
    assert not other.warnings
