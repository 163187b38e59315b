"""What a run file holds, and what happens to files that are not run files."""

import json
import os
import subprocess
import sys
from dataclasses import replace

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesopt as bo
from bayesopt.estimators.convergence import import_arviz
from bayesopt.runfile.matching import data_differences
from bayesopt.runfile.reader import read_record
from bayesopt.runfile.writer import sole_writer


def rewritten(path, **changes):
    record = replace(read_record(path), **changes)
    with sole_writer(path) as writer:
        writer.save(record)
    return read_record(path)


def test_arviz_opens_the_file_without_bayesopt(finished_file):
    script = (
        "import sys; sys.modules['bayesopt'] = None; import arviz; idata = arviz.from_netcdf(sys.argv[1]);"
        "print(idata.posterior['rho'].values.tolist(), idata.warmup_posterior['rho'].shape,"
        "idata.sample_stats['accepted'].dtype, idata.observed_data['returns'].size, sep=';')"
    )
    result = subprocess.run([sys.executable, "-c", script, finished_file], capture_output=True, text=True, check=True)
    rho, *rest = result.stdout.strip().split(";")
    np.testing.assert_array_equal(json.loads(rho), bo.read(finished_file).posterior["rho"])
    assert rest == ["(10, 20)", "bool", "40"]


def test_a_file_opens_before_its_first_draw(quick_fit, at_step, returns, tmp_path):
    path = tmp_path / "run.h5"
    at_step(lambda: 1 / 0, 1)
    with pytest.raises(ZeroDivisionError):
        quick_fit(path)
    run = bo.read(path)
    for idata in (run.idata, import_arviz().from_netcdf(path)):
        np.testing.assert_array_equal(idata.observed_data["returns"], returns.returns)
    assert run.summary().isna().all(axis=None) and not run.converged and run.posterior == {}
    assert "No draws yet" in str(run)
    with pytest.raises(bo.InputError, match="no kept draws"):
        run.plot_trace()


def test_the_data_survive_with_any_further_column(run_file, panel):
    further = {
        "root": ["SPX", None, "Übersee \0 €"],
        "bid/ask": [1.5, np.nan, 2.0],
        "quote": [1, 2, 3],
        "weekly": [True, False, True],
        "volume": pd.array([2**60 + 1, None, 3], dtype="Int64"),
        "venue": pd.Categorical(["b", "a", None]),
        "traded": pd.to_datetime(["2020-01-02 15:59", None, "2020-01-03 09:30"]),
        "stamp": pd.to_datetime(["2020-01-02", None, "2020-01-03"]).tz_localize("America/Chicago"),
        "age": pd.to_timedelta([1, None, 3], unit="s"),
        "mixed": ["a", 1, 2.5],
        "blank": pd.array([None] * 3, dtype="string"),
        7: ["", "NA", "nan"],
    }
    quotes = pd.concat([panel.quotes.head(3), pd.DataFrame(further)], axis=1)
    data = replace(panel, quotes=quotes, carry=np.arange(4) / 100, dropped={"no bid": np.int64(2)}, notes=("A note.",))
    back = rewritten(run_file, data=data).data
    pd.testing.assert_frame_equal(back.quotes, quotes, check_exact=True)
    assert back.dates.equals(data.dates) and (back.dropped, back.notes) == (data.dropped, data.notes)
    np.testing.assert_equal((back.closes, back.carry, back.states), (data.closes, data.carry, dict(data.states)))
    opened = import_arviz().from_netcdf(run_file)
    np.testing.assert_array_equal(opened.observed_data["price"], quotes["price"])


def test_a_changed_quote_is_named(run_file, panel):
    stored = rewritten(run_file, data=panel).data
    assert not list(data_differences(stored, panel))
    quotes = panel.quotes.copy()
    quotes.loc[5, "price"] += 0.05
    (difference,) = data_differences(stored, replace(panel, quotes=quotes))
    assert difference.startswith("the price of quote 5 ")


def test_a_pickle_in_the_file_is_not_loaded(run_file):
    with pytest.raises(bo.InputError, match="damaged"):
        rewritten(run_file, state={"code": np.array([print], dtype=object)})


def foreign_hdf5(path):
    with h5py.File(path, "w") as file:
        file["results"] = [1, 2, 3]


def newer(path):
    with h5py.File(path, "r+") as file:
        file.attrs["bayesopt_format"] = 99


def without_posterior(path):
    with h5py.File(path, "r+") as file:
        del file["posterior"]


def one_draw_corrupted(path):
    content = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        content[file["posterior/rho"].id.get_chunk_info(0).byte_offset + 3] ^= 1
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_text("date,close\n"), "not a bayesopt run file"),
        (lambda path: path.write_text(""), "not a bayesopt run file"),
        (foreign_hdf5, "not a bayesopt run file"),
        (lambda path: os.truncate(path, 20), "truncated or damaged"),
        (lambda path: os.truncate(path, path.stat().st_size - 100), "truncated or damaged"),
        (without_posterior, "truncated or damaged"),
        (one_draw_corrupted, "truncated or damaged"),
        (newer, "format version 99.*Upgrade"),
    ],
)
def test_an_unusable_file_is_named_and_left_alone(spoil, message, run_file, quick_fit):
    spoil(run_file)
    before = run_file.read_bytes()
    for use in (bo.read, bo.resume, quick_fit):
        with pytest.raises(bo.InputError, match=message):
            use(run_file)
    assert run_file.read_bytes() == before
    assert list(run_file.parent.iterdir()) == [run_file]


def test_paths_that_cannot_hold_a_run(run_file, quick_fit, tmp_path):
    for use in (bo.read, bo.resume, quick_fit):
        with pytest.raises(bo.InputError, match="is a directory"):
            use(tmp_path)
        with pytest.raises(bo.InputError, match="given by its path"):
            use(3)
    for use in (bo.read, bo.resume):
        with pytest.raises(bo.InputError, match="There is no run file"):
            use(tmp_path / "missing" / "run.h5")
    for parent in (tmp_path / "missing", run_file):
        with pytest.raises(bo.InputError, match="there is no directory"):
            quick_fit(parent / "run.h5")
    with pytest.raises(bo.InputError, match="Cannot write"):
        quick_fit(tmp_path / ("x" * 300))
    assert list(tmp_path.iterdir()) == [run_file]


def test_a_read_only_file_is_not_replaced(run_file, monkeypatch):
    run_file.chmod(0o444)
    if os.geteuid() == 0:  # root may write anything, so answer as the system does to anyone else
        monkeypatch.setattr(os, "access", lambda path, _: bool(path.stat().st_mode & 0o200))
    with pytest.raises(bo.InputError, match="read-only"):
        bo.resume(run_file, draws=31)
    assert bo.read(run_file).posterior["rho"].shape[1] == 30


def test_saving_keeps_a_link_and_the_permissions(run_file, tmp_path):
    run_file.chmod(0o600)
    (link := tmp_path / "link.h5").symlink_to(run_file)
    bo.resume(link, draws=31, progress=False)
    assert link.is_symlink() and run_file.stat().st_mode & 0o777 == 0o600
    assert bo.read(run_file).posterior["rho"].shape[1] == 31
