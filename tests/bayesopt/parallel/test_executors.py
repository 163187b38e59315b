"""Fits on other processes equal fits on threads, bit for bit. Every cluster and socket here is the test's own."""

import os
import signal
import socket
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.parallel import remote_jobs

distributed = pytest.importorskip("distributed")
SMALL = {"draws": 12, "warmup": 10, "chains": 4}


@pytest.fixture(scope="module")
def model():
    return bo.models.SV(fixed={"kappa": 2.0, "theta": 0.04, "eta_s": 2.5})


@pytest.fixture(scope="module")
def threaded(quick_fit, model, contents, tmp_path_factory):
    path = tmp_path_factory.mktemp("threaded") / "run.h5"
    quick_fit(path, model, workers=2, **SMALL)
    return contents(path)


@pytest.fixture(scope="module")
def client(threaded):  # which has compiled the kernels for the workers
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with (
        distributed.LocalCluster(2, threads_per_worker=1, processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture
def parcels_sent(monkeypatch):
    """For each job that goes to Dask, whether the data went with it."""
    executor, sent = distributed.cfexecutor.ClientExecutor, []
    submit = executor.submit
    monkeypatch.setattr(executor, "submit", lambda *args: sent.append(len(args) > 4) or submit(*args))
    return sent


@pytest.mark.slow
def test_a_worker_killed_halfway_changes_nothing(
    client, quick_fit, model, threaded, contents, at_step, parcels_sent, tmp_path
):
    before = client.run(os.getpid)

    def held_by_worker():  # local, so that it is sent by value
        return sorted(sys.modules["bayesopt.parallel.remote_jobs"].parcels), "arviz" in sys.modules

    def kill_one():
        os.kill(next(iter(before.values())), signal.SIGKILL)

    def await_its_successor():
        client.wait_for_workers(2, timeout=120)
        at_step(lambda: held.update(client.run(held_by_worker)), 2)

    held = {}
    at_step(lambda: (kill_one(), at_step(await_its_successor, 5)), 20)
    quick_fit(tmp_path / "run.h5", model, executor=client, **SMALL)
    assert contents(tmp_path / "run.h5") == threaded
    assert len(held) == 2 and held.keys() != before.keys() and all(len(keys) == 1 for keys, _ in held.values())
    assert len(parcels_sent) > 50 and not any(parcels_sent)
    assert list(client.run(held_by_worker).values()) == [([], False)] * 2


@pytest.mark.slow
def test_the_command_line_resumes_on_a_scheduler(client, quick_fit, model, threaded, contents, tmp_path):
    quick_fit(tmp_path / "run.h5", model, **SMALL | {"draws": 5})
    words = ["resume", str(tmp_path / "run.h5"), "--draws", "12", "--scheduler", client.scheduler.address]
    assert CliRunner().invoke(main, words, catch_exceptions=False).exit_code == 0
    assert contents(tmp_path / "run.h5") == threaded


@pytest.mark.slow
def test_a_model_that_a_script_defines_is_maximised_on_the_cluster(client, model, returns):
    class Mine(bo.models.SV):
        pass

    settings = {"method": "ml", "particles": 64, "start": model.example, "progress": False}
    here, there = (bo.fit(Mine(fixed=model.fixed), returns, executor=each, **settings) for each in (None, client))
    assert there.summary().equals(here.summary()) and there.estimate.objective == here.estimate.objective


def test_replications_on_the_cluster_come_back_in_order(client, parcels_sent):
    assert bo.replicate(lambda seed: seed**2, [5, 1, 3], client) == [25, 1, 9]
    assert parcels_sent == [False] * 3


@pytest.mark.parametrize("make", [ThreadPoolExecutor, lambda size: ProcessPoolExecutor(size, get_context("spawn"))])
def test_a_standard_executor_changes_nothing(make, quick_fit, model, threaded, contents, tmp_path):
    with make(1) as pool:
        quick_fit(tmp_path / "run.h5", model, executor=pool, workers=3, **SMALL)
    assert contents(tmp_path / "run.h5") == threaded


def test_a_worker_asks_for_the_parcel_only_until_it_has_it():
    shared = list(range(10_000))
    job = remote_jobs.pack_job((len, [shared]), shared)
    assert len(job) < 100 and remote_jobs.work("key", job) is None
    assert (
        remote_jobs.work("key", job, remote_jobs.dumps(shared))
        == remote_jobs.work("key", job)
        == remote_jobs.dumps([10_000])
    )
    remote_jobs.forget("key")


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer_is_named(listening, quick_fit, tmp_path):
    import dask

    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "300ms"}):
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(bo.InputError, match=f"No Dask scheduler answers at {address}"):
            quick_fit(tmp_path / "run.h5", executor=address)
    assert not list(tmp_path.iterdir())


def test_other_executors_and_a_missing_dask_are_refused(quick_fit, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, "bayesopt.parallel.dask_client", raising=False)
    for executor, message in (
        (4, "must be a Dask Client"),
        (" ", "is empty"),
        ("no://address", r"install '.\[cluster"),
    ):
        with pytest.raises(bo.InputError, match=message):
            quick_fit(executor=executor)
