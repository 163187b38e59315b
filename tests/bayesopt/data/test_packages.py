"""The files of SAS, Stata, R, MATLAB and pandas. `saved/make.py` has their own programs write the samples."""

import os
import pickle
import shutil
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from bayesopt.data import read_options, read_prices
from bayesopt.models.core.errors import InputError

SAVED = Path(__file__).with_name("saved")
QUOTES = ["quotes.rds", "quotes.xpt", "quotes.sas7bdat", "quotes_table.mat", "both.RData", "fixed.h5", "table.h5"]


@pytest.mark.parametrize("name", QUOTES)
def test_quotes_read_as_from_text(name):
    pd.testing.assert_frame_equal(read_options(SAVED / name).table, read_options(SAVED / "quotes.csv").table)


@pytest.mark.parametrize("name", ["closes.rds", "closes_xts.rds", "both.RData", "fixed.h5", "table.h5", "tickers.h5"])
def test_closes_read_as_from_text(name):
    table = read_prices(SAVED / name, sheet="closes").table
    pd.testing.assert_frame_equal(table, read_prices(SAVED / "closes.csv").table)


def test_bare_counts_of_days_begin_where_their_package_does(closes, tmp_path):
    days = (closes["date"] - pd.Timestamp("1960-01-01")).dt.days
    closes.assign(date=days).to_stata(tmp_path / "bare.dta.gz", write_index=False)
    closes.to_stata(tmp_path / "dated.dta", convert_dates={"date": "td"}, version=118)
    closes.assign(date=days + 21_916).to_stata(tmp_path / "from_a_spreadsheet.dta", write_index=False)
    columns = {"date": days.to_numpy() + 715_876.0, "close": closes["close"].to_numpy()}
    savemat(tmp_path / "vectors.mat", columns | {"source": "invented"})
    savemat(tmp_path / "structure.mat", {"index": columns}, do_compression=True)
    for path in tmp_path.iterdir():
        pd.testing.assert_frame_equal(read_prices(path).table, closes)
    pd.testing.assert_frame_equal(read_prices(tmp_path).table, closes)


@pytest.mark.parametrize("name", QUOTES[:1] + QUOTES[2:])
def test_a_cut_file_is_refused(name, save):
    content = (SAVED / name).read_bytes()
    with pytest.raises(InputError, match=r"not a readable|damaged"):
        read_options(save(content[: len(content) // 2], name))


def test_a_pickle_in_a_store_is_never_run(tmp_path):
    class Maker:
        def __reduce__(self):
            return os.mkdir, (str(tmp_path / "made"),)

    with h5py.File(path := shutil.copy(SAVED / "fixed.h5", tmp_path), "a") as store:
        store["closes/index"].attrs["freq"] = np.bytes_(pickle.dumps(Maker(), 0))
        (text,) = (node for node in store["spx/quotes"].values() if "PSEUDOATOM" in node.attrs)
        text[0] = np.frombuffer(pickle.dumps(np.array([Maker()] * 12)), np.uint8)
    with pytest.raises(InputError, match="Python objects"):
        read_options(path)
    assert not (tmp_path / "made").exists()
