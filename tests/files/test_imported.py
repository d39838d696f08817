"""Replicates from elsewhere are paired, tied and pooled rightly, or refused."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import BootstrapWarning, InputError, Replicates, read_replicates

RNG = np.random.default_rng(0)
X = RNG.lognormal(size=40)
Y = RNG.multinomial(40, np.full(40, 1 / 40), 2000)
TT, T0 = Y @ X / 40, X.mean()
SUMS = RNG.gamma(40, size=(2000, 2))
OUT_OF_STEP = {
    "files swapped": np.arange(2000).reshape(4, -1)[[0, 2, 1, 3]].ravel(),
    "one lost": np.r_[:1700, 1701:2000, 1700],
    "sorted": np.argsort(TT),
    "numbers sorted as text": np.argsort(np.arange(2000).astype(str)),
}


@pytest.fixture
def read(tmp_path):
    def read(frame, *args, float_format=None, **options):
        frame.to_csv(tmp_path / "run.csv", index=False, float_format=float_format)
        return read_replicates(tmp_path / "run.csv", *args, **options)

    return read


def table(tt, counts):
    return pd.DataFrame(counts).add_prefix("Y").assign(tt=tt)


class TestPairing:
    @pytest.mark.parametrize(
        "labels", [range(2000), range(1, 2001), [f"r{i}" for i in range(2000)]]
    )
    @pytest.mark.parametrize("rows", [OUT_OF_STEP["files swapped"], np.r_[:7, 8:2000]])
    def test_rows_are_paired_by_their_labels(self, labels, rows):
        tt, models = (pd.Series(each, labels) for each in (TT, Y[:, 0]))
        found = Replicates(T0, tt.iloc[rows], pd.DataFrame(Y, labels), models=models)
        np.testing.assert_array_equal(found.Y, Y[rows])
        np.testing.assert_array_equal(found.models, Y[rows, 0])
        found = Replicates(T0, {"mean": tt.iloc[rows]}, bb=tt.to_frame())
        np.testing.assert_array_equal(found.bb[:, 0], found.tt)

    def test_a_default_index_is_paired_by_position(self):
        for labels in (range(1, 2001), np.tile(range(500), 4)):
            assert Replicates(T0, pd.Series(TT, labels), pd.DataFrame(Y)).B == 2000

    @pytest.mark.parametrize("labels", [range(2000), range(2, 2002)])
    def test_labels_that_cannot_be_matched_are_refused(self, labels):
        tt, counts = pd.Series(TT, OUT_OF_STEP["sorted"] + 1), pd.DataFrame(Y, labels)
        with pytest.raises(InputError, match=r"index.*Y lacks (2000|1)\..*Y\.to_numpy"):
            Replicates(T0, tt, counts)
        assert Replicates(T0, tt, counts.to_numpy()).B == 2000

    def test_strata_are_paired_with_the_columns_by_label(self):
        strata = pd.Series(np.arange(40) // 15)
        drawn = pybca.replicate(X, 200, np.mean, strata=strata.to_numpy(), rng=1)
        found = Replicates(T0, drawn.tt, pd.DataFrame(drawn.Y), strata=strata[::-1])
        np.testing.assert_array_equal(found.strata, strata)

    @pytest.mark.parametrize("order", OUT_OF_STEP)
    def test_rows_out_of_step_are_refused(self, order, read):
        rows = OUT_OF_STEP[order]
        for call in [
            lambda: Replicates(T0, TT[rows], Y),
            lambda: Replicates(1, (SUMS[:, 0] / SUMS[:, 1])[rows], bb=SUMS),
            lambda: read(table(TT[rows], Y)),
            lambda: pybca.bagsd({"tt": TT[rows], "Y": Y}),
        ]:
            with pytest.raises(InputError, match="show no relation"):
                call()
        # The same order, for both tables, changes nothing.
        sds = [pybca.bagsd(Replicates(T0, TT[each], Y[each])).sd for each in (rows, slice(None))]
        assert sds[0] == pytest.approx(sds[1])

    def test_the_refusal_names_the_rows(self):
        with pytest.raises(InputError, match="rows 500 to 1499"):
            Replicates(T0, TT[OUT_OF_STEP["files swapped"]], Y)

    @pytest.mark.parametrize("func", [np.square, np.abs])
    def test_a_statistic_with_no_slope_is_not_refused(self, func):
        assert Replicates(0.0, func(TT - T0), Y).B == 2000

    def test_rs_functions_keep_the_values_that_they_are_given(self):
        tt = TT[OUT_OF_STEP["files swapped"]]
        with pytest.warns(BootstrapWarning, match="rows 500 to 1499"):
            results = [pybca.bcajack2(B={"t0": T0, "tt": tt, "Y": Y}), pybca.bcapar(T0, tt, TT)]
        for result in results:
            np.testing.assert_array_equal(result.replicates.tt, tt)

    def test_what_rs_functions_let_through_is_still_refused_elsewhere(self, tmp_path):
        with pytest.warns(BootstrapWarning, match="no relation"):
            result = pybca.bcajack2(B={"t0": T0, "tt": np.sort(TT), "Y": Y})
        for analysis in (pybca.bagsd, pybca.bootstrap):
            with pytest.raises(InputError, match="show no relation"):
                analysis(result.replicates)

    def test_bagsd_refuses_them_with_as_many_rows_as_replicates(self):
        rng = np.random.default_rng(1)
        counts = rng.multinomial(1000, np.full(1000, 0.001), 1000)
        tt = counts @ rng.normal(size=1000)
        assert pybca.bagsd(Replicates(tt=tt, Y=counts)).sd == pytest.approx(tt.std(), rel=0.15)
        with pytest.raises(InputError, match="show no relation"):
            pybca.bagsd(Replicates(tt=tt[::-1], Y=counts))

    def test_parts_that_are_too_small_to_tell_are_refused_once_merged(self):
        parts = np.arange(2000).reshape(25, 80)
        merged = pybca.merge([Replicates(T0, TT[rows[::-1]], Y[rows]) for rows in parts])
        with pytest.raises(InputError, match="show no relation"):
            pybca.bagsd(merged)
        with pytest.warns(BootstrapWarning, match="no relation"):
            pybca.bcajack2(merged)


class TestRepeats:
    @pytest.mark.parametrize("values", [TT, Y[:, :10].sum(axis=1), RNG.normal(size=200_000)])
    def test_jobs_with_one_seed_are_refused(self, values):
        jobs = values.reshape(20, -1)
        assert len(values) == Replicates(tt=values).B == Replicates(tt=np.sort(jobs).ravel()).B
        for order in ([0] * 20, [*range(19), 7]):
            with pytest.raises(InputError, match="share a seed"):
                Replicates(tt=jobs[order].ravel())

    def test_they_are_refused_in_any_order_and_beside_the_data(self):
        with pytest.raises(InputError, match="repeated 4 times"):
            pybca.bcajack(X, RNG.permutation(np.tile(TT[:500], 4)), np.mean)

    def test_a_list_of_all_resamples_is_no_repeat(self):
        tt = np.median(list(product(X[:5], repeat=5)), axis=1)
        assert Replicates(tt=tt).B == 5**5


class TestEstimate:
    @pytest.mark.parametrize("row", [0, 2000])
    def test_its_own_row_is_left_out(self, row, read):
        tt, counts = np.insert(TT, row, T0), np.insert(Y, row, 1, axis=0)
        for found in (Replicates(T0, tt), read(table(tt, counts))):
            np.testing.assert_array_equal(found.tt, TT)

    def test_a_first_replicate_that_ties_with_it_stays(self):
        tt = Y[:, :10].sum(axis=1)
        assert Replicates(tt[0], tt).B == 2000

    @pytest.mark.parametrize("form", ["%.7g", "%.3f", "float32", "t0"])
    def test_ties_survive_rounding(self, form, read):
        shares = Y[:, :9].sum(axis=1) / 39
        frame, t0 = table(shares.astype("f4" if form == "float32" else "f8"), Y), 9 / 39
        digits = form if "%" in form else None
        found = read(frame, round(t0, 4) if form == "t0" else t0, float_format=digits)
        np.testing.assert_array_equal(found.tt == found.t0, shares == t0)
        exact = pybca.bootstrap(Replicates(t0, shares, Y)).interval(method="bca")
        assert pybca.bootstrap(found).interval(method="bca") == pytest.approx(exact, abs=1e-3)

    def test_ties_survive_rounding_when_the_estimate_comes_from_the_data(self):
        x = np.repeat([1.0, 0.0], [7, 23])
        tt = np.random.default_rng(1).choice(x, (2000, 30)).mean(axis=1)
        exact = pybca.bcajack(x, tt, np.mean).interval()
        for given in (tt.round(7), Replicates(0.2333, tt)):
            assert pybca.bcajack(x, given, np.mean).interval() == pytest.approx(exact, abs=1e-4)

    def test_a_rounded_continuous_statistic_gets_no_ties(self):
        np.testing.assert_array_equal(Replicates(T0, TT.round(2)).tt, TT.round(2))


class TestCounts:
    def test_missing_counts_are_zeros_if_the_totals_say_so(self, read):
        pivot = np.where(Y > 0, Y, np.nan)
        for found in (read(table(TT, pivot)), read(table(TT, pivot), counts="Y*")):
            np.testing.assert_array_equal(found.Y, Y)
        np.testing.assert_array_equal(Replicates(T0, TT, pivot).Y, Y)
        assert np.isnan(pivot).any()
        with pytest.raises(InputError, match="missing count"):
            Replicates(T0, TT, np.where(Y > 1, Y, np.nan))

    def test_failures_that_were_left_out_are_named_and_the_hint_works(self, read):
        fitted = Y[:, :2].sum(axis=1) > 0
        with pytest.raises(InputError, match=r"failed were left out.*on_error='drop'"):
            Replicates(T0, TT[fitted], Y[fitted])
        with pytest.warns(BootstrapWarning, match="dropped"):
            found = read(table(np.where(fitted, TT, np.nan), Y), on_error="drop")
        np.testing.assert_array_equal(found.Y, Y[fitted])

    def test_a_failed_replicate_needs_no_counts(self, read):
        frame = table(TT, Y).astype(float)
        frame.iloc[5] = np.nan
        with pytest.warns(BootstrapWarning, match="1 of 2000"):
            found = read(frame.assign(host="node"), on_error="drop")
        np.testing.assert_array_equal(found.Y, np.delete(Y, 5, axis=0))


class TestLayouts:
    @pytest.mark.parametrize("terms", [["(Intercept)", "x"], [1, 2]])
    @pytest.mark.parametrize("order", ["id", "which", "value"])
    def test_a_long_table_is_refused(self, read, terms, order):
        wide = pd.DataFrame({terms[0]: TT, terms[1]: TT[::-1] + 1}).rename_axis("id").reset_index()
        long = wide.melt("id", var_name="which").sort_values(order, kind="stable")
        with pytest.raises(InputError, match=r"component='which'.*id='id'"):
            read(long, tt="value", counts=False)
        assert read(long, tt="value", id="id", component="which").tt.shape == (2000, 2)

    def test_columns_of_jobs_and_outcomes_are_no_terms(self, read):
        job, turn = np.divmod(np.arange(2000), 500)
        frame = pd.DataFrame({"job": job, "turn": turn, "is_high": np.median(TT) < TT, "tt": TT})
        np.testing.assert_array_equal(read(frame, counts=False).tt, TT)

    def test_rs_data_frame_of_two_components(self, read):
        """R repeats t0 down its column, and makes the names of tt's and Y's columns distinct."""
        tt, t0 = np.column_stack([TT, Y @ X**2 / 40]), [T0, np.mean(X**2)]
        names = ["t0", "X1", "X2", "X1.1", "X2.1", *(f"X{j}" for j in range(3, 41))]
        found = read(pd.DataFrame(np.column_stack([t0 * 1000, tt, Y]), columns=names))
        for ours, theirs in [(found.t0, t0), (found.tt, tt), (found.Y, Y)]:
            np.testing.assert_array_equal(ours, theirs)
