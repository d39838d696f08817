import pickle
import pickletools

import numpy as np
import pytest

import pybca
from pybca._results.interval_methods import NormalInterval

X = np.random.default_rng(0).lognormal(size=30)
GAMMA = np.random.default_rng(1).gamma(10, size=1000) / 10
MAKERS = {
    pybca.NonparametricResult: lambda: pybca.bcajack(X, 50, np.mean, rng=1),
    pybca.ParametricResult: lambda: pybca.bcapar(1, GAMMA, GAMMA, func=lambda b: b[0]),
    pybca.AbcResult: lambda: pybca.abcpar(lambda b: b[0], GAMMA),
    pybca.BaggedResult: lambda: pybca.bagsd(X, 200, np.mean, rng=1),
    pybca.StudentizedResult: lambda: pybca.studentized(X, 50, np.mean, rng=1),
    pybca.CalibratedResult: lambda: pybca.calibrated(X, 50, np.mean, inner=10, rng=1),
    pybca.PosteriorResult: lambda: pybca.bayesboot(X, 50, np.mean, rng=1),
}
pytestmark = pytest.mark.filterwarnings("ignore::pybca.BootstrapWarning")


def private_modules(value):
    words = [word for _, word, _ in pickletools.genops(pickle.dumps(value))]
    return {word for word in words if isinstance(word, str) and word.startswith("pybca._")}


@pytest.mark.parametrize("kind", MAKERS)
def test_a_result_pickles_by_public_names_with_its_codes(kind):
    result = MAKERS[kind]()
    assert private_modules(result) <= private_modules(result.replicates)
    copy = pickle.loads(pickle.dumps(result))
    assert type(copy) is kind and repr(copy) == repr(result)
    assert [doubt.code for doubt in copy.warnings] == [doubt.code for doubt in result.warnings]
    assert "other" not in [doubt.code for doubt in result.warnings]


def test_what_a_result_gives_pickles_by_public_names():
    result = MAKERS[pybca.NonparametricResult]()
    assert private_modules([result.interval(), result.band(), result.gbca, result.B_mean]) == set()


def test_a_state_of_a_later_release_is_refused():
    state = MAKERS[pybca.BaggedResult]().__getstate__()
    with pytest.raises(pybca.InputError, match="later release"):
        object.__new__(pybca.BaggedResult).__setstate__(state | {"version": 99})


def test_a_new_interval_method_is_one_entry_of_its_result(monkeypatch):
    def methods(self, others=pybca.NonparametricResult._interval_methods):
        return others(self) | {"jackknife": lambda: NormalInterval(self._estimate, self._sdjack)}

    monkeypatch.setattr(pybca.NonparametricResult, "_interval_methods", methods)
    result = MAKERS[pybca.NonparametricResult]()
    high = X.mean() + 1.959964 * X.std(ddof=1) / np.sqrt(30)
    assert result.interval(method="jackknife").high == pytest.approx(high)
    assert result.pvalue(high, method="jackknife") == pytest.approx(0.05)
    with pytest.raises(pybca.InputError, match="method must be"):
        MAKERS[pybca.BaggedResult]().interval(method="jackknife")
