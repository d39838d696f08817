"""Inputs that break other libraries. Bagging's and merging's are with their own tests."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import pybca
from pybca import BootstrapWarning, InputError, StatisticError

BCA = [pybca.bcajack, pybca.bcajack2]
ALL = [*BCA, pybca.bagsd]


def stat(result, name):
    return result.stats.loc["est", name]


def warned(message, function, *args, **options):
    """The result of a call that must warn, and keep the warning."""
    with pytest.warns(BootstrapWarning) as caught:
        result = function(*args, **options)
    assert [str(each.message) for each in caught] == list(result.warnings)
    assert any(message in text for text in result.warnings), result.warnings
    assert {each.filename for each in caught} == {__file__}
    return result


def auc(labels, scores):
    return np.mean(scores[labels == 1, None] > scores[labels == 0]) if labels.std() else np.nan


class TestDegenerateStatistics:
    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize("value", [3.5, 0.1, 0.0])
    @pytest.mark.parametrize("options", [{}, {"cluster": np.arange(20) ** 2 % 11}])
    def test_constant_data(self, function, value, options):
        for func in (np.mean, lambda x: x.mean()):
            result = warned("same value", function, [value] * 20, 500, func, rng=0, **options)
            named = result.interval(method=result._methods[0])
            assert named == pytest.approx((value, value), rel=1e-14)
            keeps_r_numbers = function in (pybca.bcajack, pybca.bcajack2)
            assert np.isnan(result.interval()).all() != keeps_r_numbers
            assert result.glance().loc[0, "sdboot"] == 0
            assert len(result.warnings) == 1

    def test_constant_replicates_in_the_parametric_functions(self):
        bb = np.random.default_rng(0).normal(size=500)
        assert warned("same value", pybca.bcapar, 2, np.full(500, 2), bb).interval() == (2, 2)
        assert warned("no slope", pybca.abcpar, lambda b: 2.0, bb).interval() == (2, 2)
        assert warned("no slope", pybca.abcpar, lambda b: b[0], np.ones(9)).interval() == (1, 1)

    def test_perfect_auc(self):
        labels = np.repeat([0, 1], 3)
        data = (labels, np.arange(1.0, 7))
        result = warned("same value", pybca.bcajack, data, 500, auc, strata=labels, rng=0)
        assert result.interval() == (1, 1)

    @pytest.mark.parametrize("function", ALL)
    def test_one_constant_component(self, function, skewed):
        def func(x):
            return {"mean": x.mean(), "n": len(x) * 0 + 40}

        result = warned("same value (for 'n')", function, skewed, 500, func, rng=0)
        assert np.isnan(result["n"].interval(method="auto")).all()
        alone = function(skewed, 500, np.mean, rng=0)
        assert result["mean"].interval() == pytest.approx(alone.interval())

    def test_median_with_equal_jackknife_values(self):
        x = [1, 2, 3, 4, 4, 4, 5, 6, 7]
        # The median is at most 2 with probability 0.030, which takes many replicates to tell
        # from 0.025.
        result = warned("jackknife values are equal", pybca.bcajack, x, 50_000, np.median, rng=0)
        assert stat(result, "a") == 0
        assert result.interval() == (2, 6)

    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize("func", [np.min, np.max])
    @pytest.mark.filterwarnings("ignore:A limit is among the")
    def test_boundary(self, function, func, skewed):
        result = warned("at the edge of the replicates", function, skewed, 1000, func, rng=0)
        assert np.isnan(result.interval(method="auto")).tolist() == [func is np.min, func is np.max]

    @pytest.mark.parametrize("function", BCA)
    def test_every_replicate_on_one_side(self, function, skewed):
        result = warned("one side", function, skewed, 1000, lambda x: len(set(x)), rng=0)
        assert result.lims["bca"].isna().all()
        with pytest.warns(BootstrapWarning, match="NaN"):
            assert np.isnan(result.interval()).all()
        with pytest.warns(BootstrapWarning, match="NaN"):
            assert np.isnan(result.pvalue(30))
        for method in ("percentile", "basic", "standard"):
            low, high = result.interval(method=method)
            assert low < high

    @pytest.mark.parametrize("sign", [1, -1])
    def test_the_limit_does_not_wrap_round(self, sign):
        x = sign * np.array([*np.linspace(0, 1, 30), 1000])
        result = pybca.bcajack(x, 2000, np.mean, rng=0)
        with pytest.warns(BootstrapWarning, match="1 − aZ ≤ 0"):
            limits = result.interval(1 - 1e-12)
        assert max(np.abs(limits)) == np.abs(result.replicates.tt).max()
        warned("1 − aZ ≤ 0", pybca.bcajack, x, 2000, np.mean, alpha=1e-11, rng=0)

    def test_extreme_limits(self, skewed):
        few = warned("B = 20", pybca.bcajack, skewed, 20, np.mean, rng=0)
        with pytest.warns(BootstrapWarning, match=r"5 most extreme.*about B = \d"):
            few.interval()
        assert next(row for row in str(few).splitlines() if row.startswith("0.025")).endswith("*")
        many = pybca.bcajack(skewed, 2000, np.mean, rng=0)
        assert "*" not in str(many)
        with pytest.warns(BootstrapWarning, match="about B = 2[01],000,000,000"):
            many.interval(1 - 1e-9, "percentile")

    @pytest.mark.parametrize("function", [*ALL, pybca.replicate])
    @pytest.mark.parametrize(
        ("x", "B", "options", "message"),
        [
            ([], 500, {}, "at least 2 rows"),
            ([1.0], 500, {}, "at least 2 rows"),
            (range(9), 1, {}, "B must.*is 1"),
            (range(9), 2.5, {}, "B must.*is 2.5"),
            (range(9), True, {}, "B must.*is True"),
            (range(9), None, {}, "B must.*is None"),
            (range(9), "500", {}, "B must.*is '500'"),
            (range(9), 500, {"m": 10}, "m must be at most.*9"),
            (range(9), 500, {"rng": -1}, "rng must"),
            (range(9), 500, {"n_jobs": 0}, "n_jobs must"),
            (range(9), 500, {"args": 3}, "args must"),
            (range(9), 500, {"nan_policy": "omitt"}, "Did you mean 'omit'"),
            ((range(9), range(8)), 500, {}, "pybca.independent"),
            ([[1, 2], [3]], 500, {}, "equal lengths"),
            ({"a": [1, 2]}, 500, {}, "pd.DataFrame"),
        ],
    )
    def test_bad_input(self, function, x, B, options, message):
        with pytest.raises(InputError, match=message):
            function(x, B, lambda *x: pytest.fail("func ran"), **options)

    @pytest.mark.parametrize("function", BCA)
    @pytest.mark.parametrize(
        "option", [{"alpha": 5}, {"alpha": 0.7}, {"alpha": ()}, {"K": -1}, {"J": 1}, {"ties": "no"}]
    )
    def test_bad_settings(self, function, option, skewed):
        with pytest.raises(InputError, match=f"{next(iter(option))} must"):
            function(skewed, 500, lambda x: pytest.fail("func ran"), **option)

    def test_a_percentage_as_level(self, skewed):
        with pytest.raises(InputError, match=r"pass 0\.95"):
            pybca.bcajack(skewed, 500, np.mean).interval(95)

    @pytest.mark.parametrize("B", [100, 3000])
    def test_acceleration_comes_from_the_data(self, B):
        result = pybca.bcajack([0, 0, 0, 1, 9], B, np.mean, rng=0)
        assert stat(result, "a") == pytest.approx(0.10856, abs=1e-5)

    @pytest.mark.parametrize("function", ALL)
    def test_fewer_replicates_than_rows(self, function):
        result = warned("B = 40", function, np.arange(1, 51) ** 2, 40, np.mean, rng=0)
        assert np.isfinite(result.tidy()[["conf_low", "conf_high"]]).all(axis=None)


class TestNumbers:
    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize("factor", [1e150, 1e-150, 1e300, 1e-300])
    @pytest.mark.parametrize("func", [np.mean, np.std, np.median, lambda x: x.mean()])
    def test_scale(self, function, factor, func, skewed):
        plain, scaled = (function(x, 1000, func, rng=0) for x in (skewed, skewed * factor))
        np.testing.assert_allclose(np.divide(scaled.interval(0.8), factor), plain.interval(0.8))
        if function in BCA:
            np.testing.assert_allclose(scaled.stats[["a", "z0"]], plain.stats[["a", "z0"]], 0, 1e-9)
            np.testing.assert_allclose(scaled.ustats / factor, plain.ustats)
            np.testing.assert_allclose(
                scaled.lims["jacksd"] / factor, plain.lims["jacksd"], 1e-6, 1e-12
            )
        assert "nan" not in str(scaled)

    @pytest.mark.parametrize("factor", [1e300, 1e-300])
    def test_scale_in_the_parametric_functions(self, factor):
        tt = np.random.default_rng(0).gamma(10, size=2000) / 10
        plain, scaled = (pybca.bcapar(c, c * tt, c * tt, func=lambda b: b[0]) for c in (1, factor))
        columns = ["bca", "jacksd", "std", "abc"]
        np.testing.assert_allclose(scaled.lims[columns] / factor, plain.lims[columns], 1e-6)

    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize(
        ("func", "moves"), [(np.mean, 1), (lambda x: x.mean(), 1), (np.var, 0)]
    )
    def test_shift(self, function, func, moves, skewed):
        plain, shifted = (function(x, 2000, func, rng=0) for x in (skewed, skewed + 1e9))
        limits = np.subtract(shifted.interval(0.8), 1e9 * moves)
        np.testing.assert_allclose(limits, plain.interval(0.8), atol=2e-6)

    @pytest.mark.parametrize("factor", [-1, 10, 0.1, -0.1])
    @pytest.mark.parametrize("func", [np.mean, lambda x: x.mean()])
    def test_ties_survive_rescaling(self, factor, func):
        x = np.random.default_rng(0).poisson(3, size=15)
        plain, scaled = (pybca.bcajack(data, 2000, func, rng=0) for data in (x, x * factor))
        assert stat(scaled, "z0") == pytest.approx(np.sign(factor) * stat(plain, "z0"), abs=1e-12)

    @pytest.mark.parametrize("func", [np.sum, np.mean, np.var])
    @pytest.mark.parametrize(
        "x",
        [
            np.arange(1, 11),
            np.arange(30) % 3 == 0,
            np.arange(100, 127, dtype=np.int8),
            np.arange(2**62, 2**63 - 1, 2**58, dtype=np.int64),
            np.linspace(0, 1, 20, dtype=np.float32),
            pd.Series(range(20), dtype="Int64"),
            pd.Series(range(20), dtype="Float64"),
            pd.Series(np.arange(30) % 3 == 0, dtype="boolean"),
        ],
        ids=lambda x: str(x.dtype),
    )
    def test_dtypes(self, x, func):
        typed, floats = (pybca.bcajack(d, 500, func, rng=0) for d in (x, np.array(x, dtype=float)))
        assert typed.lims.equals(floats.lims)

    @pytest.mark.parametrize(
        "spoil",
        [
            lambda bb: np.column_stack([bb, bb[:, 0]]),
            lambda bb: np.column_stack([bb, np.full(len(bb), 0.1), bb @ [2, 3]]),
            lambda bb: bb * [1e-8, 1e8],
        ],
    )
    def test_awkward_sufficient_statistics(self, spoil):
        bb = np.random.default_rng(0).chisquare([10, 42], size=(2000, 2)) / [10, 42]
        tt, spoilt = bb[:, 0] / bb[:, 1], spoil(bb)
        undo = bb[0] / spoilt[0, :2]
        clean = pybca.bcapar(1, tt, bb, func=lambda b: b[0] / b[1])
        awkward = pybca.bcapar(1, tt, spoilt, func=lambda b: b[0] * undo[0] / (b[1] * undo[1]))
        np.testing.assert_allclose(awkward.lims, clean.lims, rtol=1e-5)
        tables = [pybca.bagsd(B={"tt": tt, "bb": each, "t0": 1}).table for each in (spoilt, bb)]
        np.testing.assert_allclose(*tables)

    def test_sufficient_statistics_as_a_vector(self):
        tt = np.random.default_rng(0).gamma(10, size=1000)
        assert pybca.bcapar(10, tt, tt).lims.equals(pybca.bcapar(10, tt, tt[:, None]).lims)

    def test_a_discrete_sufficient_statistic_still_has_a_slope(self):
        tt = np.random.default_rng(0).poisson(2, size=20_000)
        result = pybca.bcapar(2, tt, tt, trun=0)
        assert stat(result, "a") == pytest.approx(stats.skew(tt) / 6, rel=1e-3)

    def test_abc_says_when_rounding_spoils_it(self):
        bb = np.random.default_rng(0).gamma(10, size=1000)
        warned("rounding spoils", pybca.abcpar, lambda b: b[0] + 1e10, bb)


class TestTheFunction:
    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize("options", [{}, {"freq_weights": np.arange(40) % 3}])
    def test_overwrites_its_argument(self, function, options, skewed):
        def vandal(x):
            mean = x.mean()
            x[:] = 0
            return mean

        expected = function(skewed, 500, np.mean, rng=0, **options).interval(0.8)
        for x in (skewed.copy(), pd.Series(skewed.copy())):
            assert function(x, 500, vandal, rng=0, **options).interval(0.8) == pytest.approx(
                expected
            )
            assert (x == skewed).all()

    @pytest.mark.parametrize(
        "wrap", [np.array, np.atleast_1d, np.atleast_2d, pd.Series, np.float32, lambda v: {"m": v}]
    )
    def test_one_value_is_a_number(self, wrap, skewed):
        low, high = pybca.bcajack(skewed, 500, lambda x: wrap(x.mean()), rng=0).interval()
        assert isinstance(low, float)
        assert (low, high) == pytest.approx(pybca.bcajack(skewed, 500, np.mean, rng=0).interval())

    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize("later", [False, True])
    @pytest.mark.parametrize(
        ("value", "shown"),
        [
            ("1.5", "'1.5'"),
            (None, "None"),
            (1 + 2j, r"\(1\+2j\)"),
            (np.complex128(1), r"\(1\+0j\)"),
            ({"a": [1, 2]}, r"shape \(1, 2\)"),
            ([], r"\[\]"),
        ],
    )
    def test_returns_no_number(self, function, later, value, shown, skewed):
        def func(x):
            return x.mean() if later and len(set(x)) == len(x) else value

        with pytest.raises(StatisticError, match=shown):
            function(skewed, 500, func)

    def test_changes_length(self, skewed):
        with pytest.raises(StatisticError, match=r"length \d+, but of length 40.*array"):
            pybca.bcajack2(skewed, 500, np.unique)

    @pytest.mark.parametrize("m", [None, 8])
    def test_extra_arguments_reach_every_call(self, m, skewed):
        def func(x, times, *, plus):
            return times * x.mean() + plus

        result = pybca.bcajack(skewed, 500, func, args=(2,), kwargs={"plus": 1}, m=m, rng=0)
        expected = pybca.bcajack(2 * skewed + 1, 500, np.mean, m=m, rng=0)
        np.testing.assert_allclose(result.stats, expected.stats)

    def test_needs_all_rows(self, skewed):
        calls = []
        with pytest.raises(StatisticError, match=r"jackknife.*bcajack2"):
            pybca.bcajack(
                skewed, 500, lambda x: calls.append(0) or x @ np.ones(40), on_error="drop"
            )
        assert len(calls) == 2

    @pytest.mark.parametrize("function", [*ALL, pybca.replicate])
    @pytest.mark.parametrize("raises", [False, True])
    def test_fails_on_some_resamples(self, function, raises):
        def func(labels, scores):
            if raises and not labels.std():
                raise ZeroDivisionError("one class")
            return auc(labels, scores)

        data = (np.array([0, 0, 0, 0, 1, 1]), np.array([1.0, 2, 3, 5, 4, 6]))
        with pytest.raises(StatisticError, match=r"strata=.*on_error='drop'") as caught:
            function(data, 4000, func, rng=1)
        error = caught.value
        assert f"replicate {error.index}" in str(error)
        assert isinstance(error.__cause__, ZeroDivisionError if raises else Exception)
        assert len(error.replicates) == error.index > 0

        result = warned("were dropped", function, data, 4000, func, rng=1, on_error="drop")
        kept = getattr(result, "replicates", result)
        assert (kept.tt[: error.index] == error.replicates.tt).all()
        assert f"{4000 - kept.B} of 4000" in result.warnings[0]
        assert pytest.approx(0.089, abs=5 * np.sqrt(0.089 / 4000)) == 1 - kept.B / 4000
        assert (kept.Y[:, 4:].sum(axis=1) % 6).all()

    def test_a_failure_in_a_worker_keeps_its_cause(self, skewed):
        def func(x):
            return 1 / int((x == skewed[0]).sum() < 5)

        with pytest.raises(StatisticError) as caught:
            pybca.replicate(skewed, 4000, func, rng=0, n_jobs=2, verbose=False)
        assert isinstance(caught.value.__cause__, ZeroDivisionError)
        assert (caught.value.replicates.Y[:, 0] < 5).all()

    @pytest.mark.parametrize(
        ("kind", "message"), [(list, "components are named"), (pd.Categorical, "level 'a' of 'g'")]
    )
    @pytest.mark.parametrize("formula", ["y ~ g", "y ~ C(g)"])
    def test_a_rare_reference_level(self, skewed, kind, message, formula):
        frame = pd.DataFrame({"y": skewed, "g": kind(["a"] * 2 + ["b", "c"] * 19)})

        def coefficients(d):
            return smf.ols(formula, d).fit().params

        with pytest.raises(StatisticError, match=message):
            pybca.replicate(frame, 100, coefficients, rng=0)
        kept = warned("dropped", pybca.replicate, frame, 100, coefficients, rng=0, on_error="drop")
        assert kept.Y[:, :2].any(axis=1).all()

    def test_a_plugins_doubt_is_kept_in_the_result(self, skewed):
        frame = pd.DataFrame({"a": np.arange(40), "twin": np.arange(40), "y": skewed})
        warned("twin", pybca.bcajack, frame, 500, pybca.selector("ols", target="coef"), rng=0)

    def test_components_are_matched_by_name(self, skewed):
        def shuffled(x):
            pair = pd.Series({"mean": x.mean(), "negative": -x.std()})
            return pair if x[0] > x[1] else pair[::-1]

        result = pybca.bcajack(skewed, 300, shuffled, rng=0)
        assert (result["negative"].replicates.tt < 0).all()

    def test_ctrl_c_stops_at_once_even_when_failures_are_dropped(self, skewed):
        calls = []

        def func(x):
            calls.append(0)
            if len(calls) == 600:
                raise KeyboardInterrupt
            return x.mean()

        with pytest.raises(KeyboardInterrupt) as caught:
            pybca.bcajack2(skewed, 2000, func, on_error="drop")
        assert len(calls) == 600
        assert len(caught.value.replicates) == 598


class TestTheData:
    @pytest.mark.parametrize("function", ALL)
    @pytest.mark.parametrize("gap", [np.nan, np.inf])
    def test_gaps(self, function, gap, skewed):
        frame = pd.DataFrame({"fine": 1.0, "dose": [gap, *skewed]})

        def func(d):
            return d["dose"].to_numpy().mean()

        for policy in ("propagate", "raise"):
            with pytest.raises(InputError, match=r"columns 'dose'.*(nan_policy|infinity)"):
                function(frame, 500, func, nan_policy=policy)
        if np.isinf(gap):  # It is a value, and is not omitted.
            with pytest.raises(InputError, match="An infinity counts as a value"):
                function(frame, 500, func, nan_policy="omit")
            return
        omitted = function(frame, 500, func, nan_policy="omit", rng=0)
        assert omitted.interval() == pytest.approx(function(skewed, 500, np.mean, rng=0).interval())
        assert "40 rows remain" in str(omitted)

    def test_gaps_that_func_allows_for(self, skewed):
        x = np.array([np.nan, *skewed])
        results = [
            pybca.bcajack(x, 500, np.nanmean, rng=0),
            pybca.bcajack(pd.Series(x), 500, np.mean, rng=0),
            pybca.bcajack(pd.Series(x, dtype="Float64"), 500, np.mean, rng=0),
            pybca.bcajack(np.ma.masked_equal([99, *skewed], 99), 500, np.mean, rng=0),
        ]
        for result in results:
            assert result.estimate == pytest.approx(skewed.mean())
            assert result.interval() == pytest.approx(results[0].interval())

    @pytest.mark.parametrize("options", [{}, {"cluster": "kind"}, {"strata": "text"}])
    def test_mixed_columns_and_a_repeated_index(self, options, skewed):
        frame = pd.DataFrame(
            {
                "y": skewed,
                "text": ["u", "v"] * 20,
                "kind": pd.Categorical(list("abcdefghij") * 4),
                "day": pd.date_range("2020-01-01", periods=40, tz="UTC"),
                "list": [[1]] * 40,
            },
            index=[7] * 40,
        )

        def func(d):
            assert d.dtypes.equals(frame.dtypes)
            assert d.index.tolist() == list(range(len(d)))
            return d["y"].mean()

        assert pybca.bcajack(frame, 100, func, rng=0, **options).estimate == skewed.mean()

    @pytest.mark.parametrize("form", ["name", "column", "tuple"])
    @pytest.mark.filterwarnings("ignore:With only 3 clusters")
    def test_a_cluster_drawn_twice_is_two_clusters(self, form):
        frame = pd.DataFrame({"c": np.repeat([3, 5, 9], 2), "y": np.repeat([0.0, 1, 5], 2)})
        labels, y = frame["c"].to_numpy(), frame["y"].to_numpy()

        def mean_of_means(labels, y):
            return np.mean([y[labels == label].mean() for label in set(labels)])

        def of_frame(d):
            return mean_of_means(d["c"].to_numpy(), d["y"].to_numpy())

        x, func, cluster = {
            "name": (frame, of_frame, "c"),
            "column": (frame, of_frame, frame["c"]),
            "tuple": ((labels, y), mean_of_means, labels),
        }[form]
        result = pybca.bcajack(x, 3000, func, cluster=cluster, rng=0)
        assert stat(result, "sdboot") == pytest.approx(1.247, rel=5 / np.sqrt(6000))

    @pytest.mark.parametrize("function", ALL)
    def test_a_stratum_of_one_row(self, function, skewed):
        x, strata = np.array([1000, *skewed]), [0] + [1] * 40
        result = warned("no variance", function, x, 2000, np.mean, strata=strata, rng=0)
        sd = result.glance().loc[0, "sdboot"]
        assert sd == pytest.approx(skewed.std() * np.sqrt(40) / 41, rel=5 / np.sqrt(4000))

    def test_many_tiny_strata(self, skewed):
        pairs = np.arange(40) // 2
        unbiased = np.sqrt(2 * skewed.reshape(20, 2).var(axis=1, ddof=1).sum()) / 40
        result = pybca.bootstrap(skewed, np.mean, 4000, strata=pairs, rng=0)
        assert result.se == pytest.approx(unbiased, rel=0.04)
        assert result.cov.iloc[0, 0] == pytest.approx(result.se**2)
        with pytest.raises(InputError, match="20 of the 30 strata hold only one row"):
            pybca.bootstrap(skewed, np.mean, strata=np.r_[pairs[:20], 20:40])

    def test_frequency_weights(self):
        x, weights = np.array([1, 2, 9]), [50, 40, 2]
        sizes = pybca.replicate(x, 10, len, freq_weights=weights)
        assert (sizes.tt == 92).all()
        result = pybca.bcajack(x, 4000, np.mean, freq_weights=weights, rng=0)
        exact = x.repeat(weights).std() / np.sqrt(92)
        assert stat(result, "sdboot") == pytest.approx(exact, rel=5 / np.sqrt(8000))

    def test_a_million_rows(self):
        x = np.random.default_rng(0).normal(size=10**6)
        tracemalloc.start()
        result = pybca.bcajack(x, 300, np.mean, rng=0)
        sdu = result.ustats["sdu"]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 300e6  # B × n floats would take 2,400 MB
        assert stat(result, "sdjack") == pytest.approx(stats.sem(x))
        assert sdu > 0


class TestReplicatesFromElsewhere:
    @pytest.fixture
    def given(self, skewed):
        rows = np.random.default_rng(0).integers(0, 40, (1000, 40))
        counts = np.array([np.bincount(each, minlength=40) for each in rows])
        return {"Y": counts, "tt": skewed[rows].mean(axis=1), "t0": skewed.mean()}, rows

    @pytest.mark.parametrize("function", [pybca.bcajack2, pybca.bagsd])
    @pytest.mark.parametrize(
        ("spoil", "message"),
        [
            (lambda Y, rows: Y.T, "transposed"),
            (lambda Y, rows: Y[1:], r"each of the 1000 replicates.*\(999, 40\)"),
            (lambda Y, rows: Y[:, 1:], "sum to 39"),
            (lambda Y, rows: Y - 1, "negative"),
            (lambda Y, rows: rows, "row numbers"),
            (lambda Y, rows: rows + 1.0, "row numbers"),
            (lambda Y, rows: Y / 40, "sum to 1"),
            (lambda Y, rows: np.where(Y == 5, np.nan, Y), "missing"),
            (lambda Y, rows: np.sort(Y), "expected count"),
            (lambda Y, rows: Y.repeat(3, axis=1), "cluster"),
            (lambda Y, rows: np.tile(Y, 2), "cluster"),
            (lambda Y, rows: Y.astype(str), "real numbers"),
        ],
    )
    def test_bad_counts(self, function, given, spoil, message):
        replicates, rows = given
        with pytest.raises(InputError, match=message):
            function(B={**replicates, "Y": spoil(replicates["Y"], rows)})

    def test_square_transposed_counts(self, given):
        replicates, _ = given
        with pytest.raises(InputError, match="transposed"):
            pybca.Replicates(1, replicates["tt"][:40], replicates["Y"][:40].T)

    def test_nan_among_the_replicates(self, given, skewed):
        replicates, _ = given
        tt, t0 = replicates["tt"], replicates["t0"]
        clean = pybca.bcajack2(B={"Y": replicates["Y"][3:], "tt": tt[3:], "t0": t0})
        bb = tt.copy()
        tt[:3] = np.nan
        for call in [
            lambda **o: pybca.bcajack(skewed, tt, np.mean, **o),
            lambda **o: pybca.bcapar(t0, tt, bb, **o),
            lambda **o: pybca.bagsd(B=replicates, **o),
            lambda **o: pybca.Replicates(**replicates, **o),
            lambda **o: pybca.bcajack2(B=replicates, **o),
        ]:
            with pytest.raises(InputError, match="3 of its 1000"):
                call()
            result = warned("3 of 1000", call, on_error="drop")
        assert result.lims.equals(clean.lims)

    def test_t0_far_outside(self, given):
        replicates = {**given[0], "t0": 100 * given[0]["t0"]}
        warned("t0 lies outside", pybca.bcajack2, B=replicates)
        warned("t0 lies outside", pybca.bagsd, B=replicates)
        warned("t0 lies outside", pybca.bcapar, replicates["t0"], *[replicates["tt"]] * 2)

    def test_replicates_out_of_step_with_their_rows(self, given):
        t0, tt = given[0]["t0"], given[0]["tt"]
        warned("no relation", pybca.bcajack2, B={**given[0], "tt": np.sort(tt)})
        warned("no relation", pybca.bcapar, t0, np.sort(tt), tt)
        warned("no relation", pybca.bcapar, t0, tt, np.ones(len(tt)))

    def test_too_many_sufficient_statistics(self):
        bb = np.random.default_rng(0).normal(size=(200, 70))
        with pytest.raises(InputError, match=r"70 sufficient.*at least B = 260"):
            pybca.bcapar(0, bb[:, 0], bb)

    def test_all_forms_agree(self, given, skewed):
        replicates, _ = given
        held = pybca.Replicates(**replicates)
        expected = pybca.bcajack2(B=replicates).lims
        assert pybca.bcajack2(held).lims.equals(expected)
        assert pybca.bcajack2(B=held).lims.equals(expected)
        jack = [pybca.bcajack(skewed, B, np.mean) for B in (held, replicates, replicates["tt"])]
        assert all(each.lims.equals(jack[0].lims) for each in jack)
        assert [np.isnan(each.ustats["sdu"]) for each in jack] == [False, False, True]

    def test_imported_strata_and_weights(self, skewed):
        design = {"strata": np.arange(40) % 2, "freq_weights": 1 + np.arange(40) % 5}
        drawn = pybca.replicate(skewed, 1000, np.var, rng=0, **design)
        imported = pybca.Replicates(drawn.t0, drawn.tt, drawn.Y, **design)
        assert pybca.bcajack2(imported).lims["bca"].equals(pybca.bcajack2(drawn).lims["bca"])

    def test_undeclared_strata_get_the_minimum_norm_regression(self, skewed):
        drawn = pybca.replicate(skewed, 1000, np.var, rng=0, strata=np.arange(40) % 2)
        imported = pybca.bcajack2(B={"Y": drawn.Y, "tt": drawn.tt, "t0": drawn.t0})
        assert stat(imported, "a") == pytest.approx(stat(pybca.bcajack2(drawn), "a"))

    def test_neither_counts_nor_sufficient_statistics(self, given, skewed):
        bare = pybca.Replicates(given[0]["t0"], given[0]["tt"])
        result = warned("neither counts", pybca.bcajack2, bare)
        for method in ("percentile", "basic", "bc"):
            expected = pybca.bcajack(skewed, bare, np.mean).interval(method=method)
            assert result.interval(method=method) == expected
