"""Runs on a real Dask cluster of processes."""

import os

import joblib
import numpy as np
import pytest

import pybca

distributed = pytest.importorskip("distributed")

X = np.random.default_rng(0).lognormal(size=20_000)
B = 200


@pytest.fixture(scope="module")
def client():
    cluster = distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=2,
        host="127.0.0.1",
        processes=True,
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture
def on_dask(client):
    client.wait_for_workers(2, timeout=120)
    with joblib.parallel_config(backend="dask"):
        yield


@pytest.fixture(scope="module")
def serial():
    return pybca.replicate(X, B, lambda x: x.mean(), rng=1)


@pytest.mark.usefixtures("on_dask")
def test_the_workers_give_the_serial_replicates(client, serial):
    found = pybca.replicate(X, B, lambda x: [x.mean(), os.getpid()], rng=1, n_jobs=-1)
    np.testing.assert_array_equal(found.tt[:, 0], serial.tt)
    np.testing.assert_array_equal(found.Y, serial.Y)
    assert set(found.tt[:, 1]) <= set(client.run(os.getpid).values())


@pytest.mark.usefixtures("on_dask")
def test_analyses_selectors_and_families_run_there():
    x, rows = X[:40], X[:160].reshape(40, 4)
    found, expected = (pybca.bcajack(x, 2000, lambda x: x.mean(), rng=1, n_jobs=n) for n in (-1, 1))
    assert found.to_dict() == expected.to_dict()
    for family in (None, "normal"):
        found, expected = (
            pybca.replicate(rows, 600, "forward", family=family, rng=1, n_jobs=n) for n in (-1, 1)
        )
        np.testing.assert_allclose(found.tt, expected.tt, rtol=1e-10)
        np.testing.assert_array_equal(found.models, expected.models)


@pytest.mark.usefixtures("on_dask")
def test_the_data_reach_each_worker_once(client):
    def watch(dask_worker):
        """Note the size of each task and plugin that arrives. Other workers may send data too."""
        dask_worker.sizes = []
        dask_worker.transfer_incoming_log.clear()

        def measured(handle):
            def call(**message):
                dask_worker.sizes.append(len(distributed.protocol.pickle.dumps(message)))
                return handle(**message)

            return call

        tasks, requests = dask_worker.stream_handlers, dask_worker.handlers
        tasks["compute-task"] = measured(tasks["compute-task"])
        for name in ("plugin-add", "update_data"):
            requests[name] = measured(requests[name])

    def copies(dask_worker):
        fetched = [size for e in dask_worker.transfer_incoming_log for size in e["keys"].values()]
        return sum(size > X.nbytes for size in [*dask_worker.sizes, *fetched])

    def plugins(dask_worker):
        return set(dask_worker.plugins)

    client.run(watch)
    before = client.run(plugins)
    pybca.replicate(X, B, lambda x: x.mean(), rng=1, n_jobs=-1)
    assert list(client.run(copies).values()) == [1, 1]
    assert client.run(plugins) == before  # and they are not left there


@pytest.mark.usefixtures("on_dask")
def test_a_failure_comes_back_with_its_cause_and_the_finished_work(serial):
    last = serial.tt[-1]

    def failing(x):
        if x.mean() == last:
            raise KeyError("no such level")
        return x.mean()

    with pytest.raises(pybca.StatisticError, match="replicate 199") as failure:
        pybca.replicate(X, B, failing, rng=1, n_jobs=-1)
    assert isinstance(failure.value.__cause__, KeyError)
    resumed = pybca.replicate(X, B, lambda x: x.mean(), resume=failure.value.replicates)
    np.testing.assert_array_equal(resumed.tt, serial.tt)


@pytest.mark.usefixtures("on_dask")
def test_killing_a_worker_changes_nothing(client, tmp_path):
    # Tasks so long that joblib would scatter an array of their numbers, and lose it in the kill.
    x, count = X[:50], 20_000
    serial = pybca.replicate(x, count, lambda x: x.mean(), rng=1)
    mark, value = tmp_path / "killed", serial.tt[0]
    before = set(client.run(os.getpid).values())

    def fragile(x):
        if x.mean() == value and not mark.exists():
            mark.write_text(str(os.getpid()))
            os.kill(os.getpid(), 9)
        return x.mean()

    found = pybca.replicate(x, count, fragile, rng=1, n_jobs=-1)
    assert int(mark.read_text()) in before
    np.testing.assert_array_equal(found.tt, serial.tt)
    np.testing.assert_array_equal(found.Y, serial.Y)
