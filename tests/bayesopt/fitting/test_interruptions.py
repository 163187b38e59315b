"""However a run is stopped, it goes on to the very draws of an unbroken one."""

import errno
import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.fitting.signals import HeldSignals, Interrupted


def remaining(reports):
    try:
        while True:
            yield reports.recv()
    except EOFError:
        return


def wait_for(reports, wanted):
    assert wanted in remaining(reports)


@pytest.mark.slow
def test_kills_at_random_moments_change_no_bit(fit_in_another_process, quick_fit, contents, tmp_path):
    rng = np.random.default_rng(0)
    path, settings = tmp_path / "run.h5", {"draws": 150, "particles": None}
    for attempt, moment in enumerate(["search", "warmup", "saving", "sample", "sample"]):
        trouble = "stall in a save" if moment == "saving" else None
        process, reports = fit_in_another_process(path, trouble, workers=1 + attempt % 3, **settings)
        wait_for(reports, moment)
        if moment != "saving":
            for _ in range(rng.integers(15 if moment == "sample" else 3)):
                reports.recv()
            time.sleep(rng.uniform(0, 0.005))
        process.kill()
        process.join()
        assert process.exitcode == -signal.SIGKILL
        assert not bo.read(path).finished
        assert moment != "saving" or (tmp_path / ".run.h5.tmp").exists()
    assert bo.read(path).diagnostics["evaluations"]["warmup"] > 0

    bo.resume(path, workers=2, progress=False)
    assert list(tmp_path.iterdir()) == [path]
    quick_fit(tmp_path / "unbroken.h5", workers=1, **settings)
    assert contents(path) == contents(tmp_path / "unbroken.h5")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_exits(number, fit_in_another_process, finished_file, contents, tmp_path):
    path = tmp_path / "run.h5"
    process, reports = fit_in_another_process(path, "stall at a draw", workers=2)
    wait_for(reports, "sample")
    os.kill(process.pid, number)
    process.join()
    if number == signal.SIGINT:
        assert isinstance(list(remaining(reports))[-1], KeyboardInterrupt)
    else:
        assert process.exitcode == -signal.SIGTERM
    assert list(tmp_path.iterdir()) == [path]
    stopped = bo.read(path)
    assert stopped.posterior and not stopped.finished  # this process saves at no other time
    bo.resume(path, progress=False)
    assert contents(path) == contents(finished_file)


def test_a_second_writer_is_refused_and_readers_are_not(fit_in_another_process, quick_fit, tmp_path):
    path = tmp_path / "run.h5"
    _, reports = fit_in_another_process(path, "stall in a save")
    wait_for(reports, "saving")
    (tmp_path / "link.h5").symlink_to(path)
    for write in (lambda: quick_fit(path), lambda: bo.resume(path), lambda: quick_fit(tmp_path / "link.h5")):
        with pytest.raises(bo.InputError, match="Another run is writing"):
            write()
    assert (tmp_path / ".run.h5.tmp").exists()
    assert "unfinished" in bo.read(path).verdict


def test_a_reader_that_holds_the_file_open_does_not_stop_the_writer(fit_in_another_process, run_file):
    import h5py

    with h5py.File(run_file) as held:
        process, _ = fit_in_another_process(run_file, draws=45)
        process.join()
        assert held["posterior/kappa"][:].shape[1] == 30
    assert bo.read(run_file).posterior["kappa"].shape[1] == 45


def test_a_full_disk_leaves_the_last_checkpoint(fit_in_another_process, quick_fit, run_file):
    process, reports = fit_in_another_process(run_file, "full disk", draws=500)
    *_, error = remaining(reports)
    process.join()
    assert "Its last checkpoint is intact" in str(error)
    assert list(run_file.parent.iterdir()) == [run_file]
    kept = bo.read(run_file).posterior["rho"]
    assert 30 < kept.shape[1] < 500
    np.testing.assert_array_equal(kept, quick_fit(draws=kept.shape[1]).posterior["rho"])


def test_a_disk_that_is_already_full_is_found_before_any_work(quick_fit, at_step, monkeypatch, tmp_path):
    def no_space(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", no_space)
    at_step(lambda: pytest.fail("work began"), 1)
    with pytest.raises(OSError, match=r"Cannot save .*run\.h5: No space left"):
        quick_fit(tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("sampler", ["orthogonal", pytest.param("paper", marks=pytest.mark.slow), "emcee"])
def test_an_error_saves_the_work_so_far(sampler, quick_fit, at_step, contents, tmp_path):
    quick_fit(tmp_path / "unbroken.h5", sampler=sampler)
    at_step(lambda: 1 / 0, 25)
    with pytest.raises(ZeroDivisionError):
        quick_fit(tmp_path / "run.h5", sampler=sampler)
    assert bo.read(tmp_path / "run.h5").diagnostics["evaluations"]
    bo.resume(tmp_path / "run.h5", workers=3, progress=False)
    assert contents(tmp_path / "run.h5") == contents(tmp_path / "unbroken.h5")


def test_signals_cut_only_interruptible_work_and_reach_the_earlier_handler():
    events = []
    earlier = signal.signal(signal.SIGTERM, lambda *_: events.append("handled"))
    try:
        with HeldSignals() as signals:
            with pytest.raises(Interrupted), signals.interruptible():
                signal.raise_signal(signal.SIGTERM)
                events.append("went on")
            signal.raise_signal(signal.SIGTERM)
            events.append("saved")
    finally:
        signal.signal(signal.SIGTERM, earlier)
    assert events == ["saved", "handled"]


def test_a_fit_runs_outside_the_main_thread(quick_fit):
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(quick_fit).result().finished


def test_a_signal_while_a_kernel_builds_its_result_waits_for_that_result(quick_fit, finished_file, monkeypatch):
    """A signal during a kernel is first seen there, and an exception at that point is a segmentation fault."""
    from numba.core import serialize

    from bayesopt.samplers.core import smooth

    built, value = [], smooth.smooth_log_density
    monkeypatch.setattr(smooth, "smooth_log_density", lambda *args: built.append(value(*args)))

    class Memo(dict):
        def __getitem__(self, key):
            signal.raise_signal(signal.SIGINT)
            return super().__getitem__(key)

    monkeypatch.setattr(serialize, "_unpickled_memo", Memo(serialize._unpickled_memo))
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            quick_fit()
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert len(built) == 1
