"""However a run is split, stopped or continued, it gives the same replicates."""

import contextlib
import enum
import errno
import itertools
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import pybca
from pybca import BootstrapWarning, InputError, Replicates, StatisticError, merge, replicate
from pybca._replicates import archive
from pybca._run import workers as execution

RNG = np.random.default_rng(0)
X = RNG.lognormal(size=30)
FRAME = pd.DataFrame({"u": RNG.normal(size=30), "v": RNG.normal(size=30)})
FRAME["y"] = FRAME.u + 0.3 * FRAME.v + RNG.normal(size=30)
GROUPS = np.arange(30) // 3
B = 600  # more than one seeded block

PROBLEMS = {
    "plain": (X, lambda x: x[0] + x.std(), {}),
    "fast path": (X, np.median, {}),
    "components": (X, lambda x: {"low": x.min(), "mean": x.mean()}, {}),
    "strata": (X, np.mean, {"strata": GROUPS % 2}),
    "cluster": (X, np.mean, {"cluster": GROUPS}),
    "blocks": (X, np.mean, {"block_length": 3}),
    "weights": (X, np.mean, {"freq_weights": GROUPS + 1}),
    "groups": (X, np.mean, {"m": 10}),
    "family": (X, np.mean, {"family": "gamma"}),
    "selector": (FRAME, pybca.selector("forward", target="coef"), {}),
}


def assert_same(found, expected):
    # Matrix products round differently in batches of other sizes.
    np.testing.assert_allclose(found.tt, expected.tt, rtol=1e-11, atol=1e-13)
    assert (found.bb is None) == (expected.bb is None)
    if expected.bb is not None:
        np.testing.assert_allclose(found.bb, expected.bb, rtol=1e-11)
    for name in ("Y", "models", "t0", "seed", "scheme"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


class Counted:
    """The mean, which raises `stop` on call number `at`."""

    def __init__(self, at=None, stop=KeyboardInterrupt):
        self.calls, self.at, self.stop = 0, at, stop

    def __call__(self, x):
        self.calls += 1
        if self.calls == self.at:
            raise self.stop
        return x.mean()


@pytest.fixture(scope="module")
def whole():
    return replicate(X, B, Counted(), rng=1)


def shards(count, func=np.mean, x=X, B=B, **options):
    return [replicate(x, B, func, shard=(i, count), **{"rng": 1, **options}) for i in range(count)]


@pytest.mark.parametrize("name", PROBLEMS)
def test_every_route_gives_the_replicates_of_one_run(name, tmp_path):
    x, func, options = PROBLEMS[name]
    serial = replicate(x, B, func, rng=1, **options)
    assert_same(replicate(x, B, func, rng=1, n_jobs=2, **options), serial)

    for index, part in enumerate(shards(3, func, x, **options)):
        part.save(tmp_path / f"{index}.npz")
    assert_same(merge(pybca.read_replicates(tmp_path / f"{i}.npz") for i in (2, 0, 1)), serial)

    path = tmp_path / "checkpoint.npz"
    first = replicate(x, 77, func, rng=1, checkpoint=path, **options)
    assert_same(replicate(x, B, func, resume=first, **options), serial)
    assert_same(replicate(x, B, func, checkpoint=path, **options), serial)
    assert_same(pybca.read_replicates(path), serial)


def test_the_order_of_merging_changes_no_result(whole):
    expected = pybca.bcajack2(whole).to_dict()
    for parts in itertools.permutations(shards(3, Counted())):
        assert pybca.bcajack2(merge(parts)).to_dict() == expected


def test_shards_of_one_replicate_each():
    assert_same(merge(shards(5, B=5)), replicate(X, 5, np.mean, rng=1))


def test_tasks_that_run_out_of_time_hand_back_the_rest(monkeypatch):
    def slow(x):
        time.sleep(0.06 * (x[0] == X[0]))
        return x.mean()

    monkeypatch.setattr(execution, "_TASK_SECONDS", 0.0)
    monkeypatch.setattr(execution, "_TASKS_PER_WORKER", 1)
    assert_same(replicate(X, 1100, np.mean, rng=1, n_jobs=2), replicate(X, 1100, np.mean, rng=1))
    assert_same(replicate(X, 300, slow, rng=1, n_jobs=2), replicate(X, 300, np.mean, rng=1))


def test_a_local_worker_that_dies_changes_nothing(whole, tmp_path):
    parent, mark = os.getpid(), tmp_path / "died"

    def fragile(x):
        if os.getpid() != parent and x.mean() == whole.tt[300] and not mark.exists():
            mark.touch()
            os._exit(1)
        return x.mean()

    assert_same(replicate(X, B, fragile, rng=1, n_jobs=2), whole)
    assert mark.exists()


def test_dropped_replicates_are_no_gap():
    def patchy(x):
        return np.nan if x[0] == X[7] else x.mean()

    with pytest.warns(BootstrapWarning, match="dropped") as caught:
        serial = replicate(X, B, patchy, rng=1, on_error="drop")
        merged = merge(shards(2, patchy, on_error="drop"))
        first = replicate(X, 200, patchy, rng=1, on_error="drop")
        resumed = replicate(X, B, patchy, resume=first, on_error="drop")
    assert serial.B < B
    assert not any("gaps" in str(each.message) for each in caught)
    assert_same(merged, serial)
    assert_same(resumed, serial)
    assert resumed.warnings == serial.warnings


class Side(enum.Enum):
    LOW, HIGH = 1, 2


def test_a_model_is_one_model_before_and_after_saving(tmp_path):
    def choose(x):
        return pybca.Selection(x.mean(), Side.LOW if x.mean() < X.mean() else Side.HIGH)

    serial, path = replicate(X, B, choose, rng=1), tmp_path / "run.npz"
    first, second = shards(2, choose)
    first.save(path)
    assert_same(merge([pybca.read_replicates(path), second]), serial)
    assert_same(replicate(X, B, choose, checkpoint=path), serial)


class TestMerging:
    def test_a_gap_is_reported_until_it_is_filled(self, whole, tmp_path):
        parts = shards(4, Counted())
        with pytest.warns(BootstrapWarning, match=r"150 of its 600 .* missing \(150–299\)"):
            gappy = merge([parts[3], parts[0], parts[2]])
        gappy.save(tmp_path / "gappy.npz")
        with pytest.warns(BootstrapWarning, match="gaps"):
            assert pybca.read_replicates(tmp_path / "gappy.npz").B == 450
        assert_same(merge([gappy, parts[1]]), whole)
        assert_same(replicate(X, B, Counted(), resume=gappy), whole)

    def test_a_gap_reaches_the_result(self):
        with pytest.warns(BootstrapWarning, match="gaps"):
            result = pybca.bagsd(merge(shards(4, B=4000)[:3]))
        assert "3000–3999" in " ".join(result.warnings)

    def test_whole_runs_with_other_seeds_join(self):
        one, two = (replicate(X, 100, np.mean, rng=seed) for seed in (1, 2))
        merged = merge([two, one])
        np.testing.assert_array_equal(merged.tt, np.concatenate([one.tt, two.tt]))
        np.testing.assert_array_equal(merged.Y, np.vstack([one.Y, two.Y]))
        assert merged.seed is None
        with pytest.raises(InputError, match="overlap"):
            merge([merged, one])

    @pytest.mark.parametrize(
        ("change", "message"),
        [
            ({"shard": (0, 2)}, "overlap: replicates 0–299 of seed 1"),
            ({"shard": (1, 3)}, "overlap: replicates 200–299"),
            ({"shard": None}, "overlap"),
            ({"rng": 2}, "different seeds"),
            ({"B": 800}, "different B"),
            ({"x": X[::-1]}, "other data"),
            ({"func": np.median}, "other data or statistics"),
            ({"func": lambda x: 2 * x.mean() - X.mean()}, "disagree on the same resample"),
            ({"func": lambda x: [x.mean(), x.std()]}, "other components"),
            ({"strata": GROUPS % 2}, "other schemes"),
            ({"family": "gamma"}, "other schemes"),
        ],
    )
    def test_overlaps_and_mismatches_are_refused(self, change, message):
        call = {"x": X, "B": B, "func": np.mean, "rng": 1}
        parts = [replicate(**call, shard=(0, 2)), replicate(**{**call, "shard": (1, 2), **change})]
        for ordered in (parts, parts[::-1]):
            with pytest.raises(InputError, match=message):
                merge(ordered)

    def test_imported_parts_that_repeat_are_refused(self, whole):
        for rows in (slice(0, 300), slice(100, 500), slice(290, None)):
            with pytest.raises(InputError, match="overlap"):
                merge([Replicates(tt=whole.tt[:300]), Replicates(tt=whole.tt[rows])])

    def test_imported_parts_of_another_statistic_are_refused_without_t0(self, whole):
        other = replicate(X, B, np.median, rng=2)
        with pytest.raises(InputError, match="replicates differ in distribution"):
            merge([Replicates(tt=whole.tt, Y=whole.Y), Replicates(tt=other.tt, Y=other.Y)])
        first, second = (replicate(X, B, np.mean, rng=s, family="gamma") for s in (1, 2))
        with pytest.raises(InputError, match="sufficient statistics differ in distribution"):
            merge([Replicates(tt=first.tt, bb=first.bb), Replicates(tt=second.tt, bb=-second.bb)])

    def test_imported_parts_of_one_statistic_join_though_rounded_or_discrete(self):
        runs = [replicate(X[:9], 3000, np.median, rng=seed).tt for seed in range(20)]
        parts = [Replicates(tt=tt.round(3 + index % 5)) for index, tt in enumerate(runs)]
        assert merge(parts).B == 60_000
        with pytest.raises(InputError, match="overlap"):
            merge([parts[0], Replicates(tt=parts[0].tt[1000:])])

    def test_a_few_discrete_values_that_recur_by_chance_are_no_overlap(self):
        first, second = np.random.default_rng(0).integers(0, 6, (2, 100))
        first[-4:] = second[:4] = [1, 2, 3, 4]
        assert merge([Replicates(tt=first), Replicates(tt=second)]).B == 200

    def test_estimates_are_compared_across_parts_without_one(self, whole):
        chunks = np.split(whole.tt, 4)
        parts = [Replicates(t0, tt) for t0, tt in zip([None, 1, None, 2], chunks, strict=True)]
        with pytest.raises(InputError, match=r"Parts 1 and 3 .* t0"):
            merge(parts)

    @pytest.mark.parametrize("parts", [[], ["run.npz"], None])
    def test_only_replicates_are_merged(self, parts):
        with pytest.raises(InputError, match="list of Replicates"):
            merge(parts)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shard": (2, 2), "rng": 1}, "counted from 0"),
        ({"shard": (0, 601), "rng": 1}, "k ≤ B"),
        ({"shard": 1, "rng": 1}, "a pair"),
        ({"shard": (0, 2)}, "needs a seed"),
        ({"shard": (0, 2), "rng": pybca.RSeed(1)}, "RSeed"),
        ({"resume": "run.npz"}, "read_replicates"),
        ({"resume": Replicates(tt=[1.0, 2.0])}, "pybca.merge"),
        ({"checkpoint": "no/such/folder/run.npz"}, "folder that exists"),
        ({"checkpoint": "run.csv"}, "run.npz"),
    ],
)
def test_bad_options_are_refused_before_func_is_called(options, message):
    func = Counted()
    with pytest.raises(InputError, match=message):
        replicate(X, B, func, **options)
    assert func.calls == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"x": X + 1}, "other data"),
        ({"func": np.median}, "other values"),
        ({"func": lambda x: 2 * x.mean() - X.mean()}, "other values"),
        ({"rng": 2}, "have the seed 1"),
        ({"B": 50}, "B is the new total"),
        ({"strata": GROUPS % 2}, "another design"),
        ({"shard": (1, 2)}, "this call only"),
    ],
)
def test_another_call_neither_continues_nor_overwrites_a_checkpoint(change, message, tmp_path):
    path = tmp_path / "run.npz"
    call = {"x": X, "B": 100, "func": np.mean, "rng": 1, "checkpoint": path}
    replicate(**call)
    before = path.read_bytes()
    with pytest.raises(InputError, match=message):
        replicate(**{**call, **change})
    assert path.read_bytes() == before


def test_a_checkpoint_does_not_overwrite_a_file_of_another_kind(tmp_path):
    np.savez(tmp_path / "mine.npz", x=X)
    with pytest.raises(InputError, match="not written by"):
        replicate(X, B, np.mean, checkpoint=tmp_path / "mine.npz")
    np.testing.assert_array_equal(np.load(tmp_path / "mine.npz")["x"], X)


@pytest.mark.parametrize(
    ("stop", "raised"), [(KeyboardInterrupt, KeyboardInterrupt), (ValueError, StatisticError)]
)
def test_a_stopped_run_keeps_its_work_and_does_not_repeat_it(stop, raised, whole, tmp_path):
    path, func = tmp_path / "run.npz", Counted(at=403, stop=stop)
    with pytest.raises(raised) as stopped:
        replicate(X, B, func, rng=1, checkpoint=path)
    assert func.calls == 403  # the data, the fixed resample, 400 replicates and the stop
    for kept in (stopped.value.replicates, pybca.read_replicates(path)):
        np.testing.assert_array_equal(kept.tt, whole.tt[:400])
    assert_same(replicate(X, B, Counted(), resume=stopped.value.replicates), whole)
    func = Counted()
    assert_same(replicate(X, B, func, rng=1, checkpoint=path), whole)
    assert func.calls == 9 + 200  # six more check that func is the same, and one that it repeats


@pytest.mark.parametrize("call", [1, 2, 3, 4, 5])
def test_ctrl_c_while_a_run_is_starting_is_ctrl_c(call, tmp_path):
    path = tmp_path / "run.npz"
    replicate(X, 50, np.mean, rng=1, checkpoint=path)
    with pytest.raises(KeyboardInterrupt):
        replicate(X, B, Counted(at=call), checkpoint=path)
    assert pybca.read_replicates(path).B == 50


def test_a_full_disk_loses_no_work(whole, tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(archive.os, "fsync", full)
    for func, raised, count in [(Counted(), OSError, B), (Counted(103), KeyboardInterrupt, 100)]:
        with pytest.warns(BootstrapWarning, match="No space"), pytest.raises(raised) as stopped:
            replicate(X, B, func, rng=1, checkpoint=tmp_path / "run.npz")
        np.testing.assert_array_equal(stopped.value.replicates.tt, whole.tt[:count])
    assert list(tmp_path.iterdir()) == []


ENDLESS = """
import signal, sys, time
import numpy as np, pybca

signal.signal(signal.SIGINT, signal.default_int_handler)
x, last = np.load("x.npy"), float(sys.argv[2])

def hangs_at_the_end(resample):
    time.sleep(600 if resample.mean() == last else 0)
    return resample.mean()

pybca.replicate(x, 600, hangs_at_the_end, rng=1, checkpoint="run.npz", n_jobs=int(sys.argv[1]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs signals and process groups")
@pytest.mark.parametrize(("name", "n_jobs"), [("SIGKILL", 1), ("SIGINT", 1), ("SIGINT", 2)])
def test_a_killed_process_is_picked_up_by_the_same_call(name, n_jobs, whole, tmp_path):
    np.save(tmp_path / "x.npy", X)
    path, command = tmp_path / "run.npz", [sys.executable, "-c", ENDLESS, str(n_jobs)]
    process = subprocess.Popen(
        [*command, repr(float(whole.tt[-1]))],
        cwd=tmp_path,
        start_new_session=True,
        stderr=subprocess.DEVNULL,
    )
    try:
        while not path.exists():
            assert process.poll() is None
            time.sleep(0.02)
        os.killpg(process.pid, getattr(signal, name))
        assert process.wait(timeout=120) != 0
    finally:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    saved, func = pybca.read_replicates(path).B, Counted()
    assert 0 < saved < B
    assert_same(replicate(X, B, func, rng=1, checkpoint=path), whole)
    assert func.calls == 3 + min(saved, 6) + B - saved


class TestReplicatesNeeded:
    def test_the_limits_reach_about_that_error(self):
        def limits(count, seed):
            return pybca.bcajack(X, count, np.mean, alpha=0.1, K=6, rng=seed)

        needed = int(np.median([limits(2000, seed).replicates_needed(0.005) for seed in range(9)]))
        actual = np.std([limits(needed, seed).lims.bca for seed in range(9, 49)], axis=0, ddof=1)
        assert needed > 4000
        assert actual.max() == pytest.approx(0.005, rel=0.4)

    def test_bagsd_reaches_about_that_cv(self):
        first = pybca.bagsd(X, 2000, np.median, rng=1)
        target = first.table.cv.max() / 3
        needed = first.replicates_needed(target)
        assert needed == pytest.approx(9 * 2000, abs=1)
        more = pybca.bagsd(replicate(X, needed, np.median, resume=first.replicates))
        assert more.table.cv.max() == pytest.approx(target, rel=0.4)

    @pytest.mark.parametrize("tolerance", [0, -1, np.nan, "0.1"])
    def test_the_tolerance_is_positive(self, tolerance, whole):
        with pytest.raises(InputError, match="tolerance"):
            pybca.bagsd(whole).replicates_needed(tolerance)
