"""Accidents around compiled code, on a small kernel of the test's own."""

import errno
import runpy
import subprocess
import sys

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

SOURCE = """
from typing import NamedTuple
import numpy as np
from bayesopt.models.core.jit import kernel

class Sums(NamedTuple):
    sines: np.ndarray
    count: int

@kernel
def summed(count):
    sines = np.zeros(1)
    for i in range(count):
        sines[0] += np.sin(i)
    return Sums(sines, count)
"""
INTERRUPTED = """
import os, signal, threading
from sums import summed
signal.signal(signal.SIGINT, signal.default_int_handler)  # a job in the background begins by ignoring it
summed(1)
for attempt in range(10):
    try:
        threading.Timer(0.02, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            summed(10**6)
    except KeyboardInterrupt:
        print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
"""


@pytest.fixture
def fresh_kernel(tmp_path):
    """As a new process would have it. Returns whether it came from the cache."""
    (tmp_path / "sums.py").write_text(SOURCE.replace("return Sums(sines, count)", "return sines"))

    def run():
        summed = runpy.run_path(str(tmp_path / "sums.py"), run_name=__name__)["summed"]
        assert summed(9) == pytest.approx(np.sin(np.arange(9)).sum())
        return bool(summed.stats.cache_hits)

    return run


def with_a_zeroed_sector(content):
    at = len(content) // 4  # within the machine code
    return content[:at] + bytes(512) + content[at + 512 :]


@pytest.mark.parametrize(
    ("ending", "spoil"),
    [("nbi", lambda _: b""), ("nbi", lambda old: old[::-1]), ("nbc", lambda _: b""), ("nbc", with_a_zeroed_sector)],
)
def test_a_damaged_cache_is_made_again(fresh_kernel, tmp_path, ending, spoil):
    assert not fresh_kernel()
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(spoil(file.read_bytes()))
    assert not fresh_kernel() and fresh_kernel()


def test_a_full_cache_costs_only_time(fresh_kernel, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", full)
    assert not fresh_kernel() and not fresh_kernel()


def test_ctrl_c_in_a_kernel_raises_keyboard_interrupt(tmp_path):
    (tmp_path / "sums.py").write_text(SOURCE)
    (script := tmp_path / "interrupted.py").write_text(INTERRUPTED)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stdout.split()) == (0, ["True"] * 10), done.stderr
