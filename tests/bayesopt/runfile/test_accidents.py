"""Damaged files, other processors, and file systems with other manners."""

import errno
import fcntl
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.runfile import writer
from bayesopt.runfile.matching import data_differences, recipe_differences
from bayesopt.runfile.reader import read_record


def corrupted(content, rng):
    """A flipped bit, or a sector of zeros or of noise. Both ends of the file get more than their share."""
    content, size = bytearray(content), len(content)
    at = rng.choice([rng.integers(size), rng.integers(100), size - 1 - rng.integers(100)], p=[0.8, 0.1, 0.1])
    sector = slice(at // 512 * 512, at // 512 * 512 + 512)
    if (kind := rng.integers(3)) == 0:
        content[at] ^= 1 << int(rng.integers(8))
    else:
        content[sector] = (bytes if kind == 1 else rng.bytes)(len(content[sector]))
    return content


def test_a_thousand_corruptions_are_each_refused(run_file):
    good, rng, refused = run_file.read_bytes(), np.random.default_rng(0), 0
    while refused < 1000:
        if (bad := corrupted(good, rng)) != good:
            run_file.write_bytes(bad)
            with pytest.raises(bo.InputError, match="damaged"):
                read_record(run_file)
            refused += 1


def test_other_last_bits_are_the_same_run(panel, finished_file):
    def moved(by):
        quotes = panel.quotes.assign(forward=panel.quotes["forward"] * (1 + by), price=panel.quotes["price"] + by)
        return replace(panel, closes=panel.closes * (1 - by), quotes=quotes)

    assert not list(data_differences(panel, moved(1e-13))) and len(list(data_differences(panel, moved(1e-6)))) == 2
    recipe = read_record(finished_file).recipe
    there, near, far = (replace(recipe, start={"rho": -0.7 + by}) for by in (0, 1e-15, 1e-6))
    assert not list(recipe_differences(there, near)) and list(recipe_differences(there, far))


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_without_locks_neither_refuses_nor_blocks(run_file, monkeypatch, code):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(fcntl, "flock", flock)
    run_file.with_name(f".{run_file.name}.lock").write_text("4242\nanother-host\n")
    with pytest.warns(UserWarning, match="no locks"):
        bo.resume(run_file, draws=31, progress=False)
    assert bo.read(run_file).posterior["rho"].shape[1] == 31


def test_a_save_waits_for_a_reader_that_holds_the_file(run_file, monkeypatch):
    refusals, move = [PermissionError(errno.EACCES, "Access is denied")] * 3, Path.replace

    def held(source, target):
        if refusals:
            raise refusals.pop()
        return move(source, target)

    monkeypatch.setattr(Path, "replace", held)
    monkeypatch.setattr(writer, "_PAUSE", 0)
    bo.resume(run_file, draws=31, progress=False)
    assert not refusals and bo.read(run_file).posterior["rho"].shape[1] == 31


def test_a_save_keeps_the_files_group(run_file):
    others = {4242} if os.geteuid() == 0 else set(os.getgroups()) - {run_file.stat().st_gid}
    if not others:
        pytest.skip("this user has only one group")
    os.chown(run_file, -1, group := others.pop())
    bo.resume(run_file, draws=31, progress=False)
    assert run_file.stat().st_gid == group


def test_too_many_chains_are_refused_before_any_file_is_made(quick_fit, tmp_path):
    with pytest.raises(bo.InputError, match="at most 10,000"):
        quick_fit(tmp_path / "many.h5", chains=10**9)
    assert not list(tmp_path.iterdir())
