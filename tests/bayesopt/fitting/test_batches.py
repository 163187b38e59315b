"""Rolling windows and many assets: each fit is the one that `fit` would make, and the same call goes on."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.fitting.loop import Loop

MODEL = bo.models.SV(fixed={name: value for name, value in bo.models.SV().example.items() if name != "theta"})
QUICK = {"method": "ml", "filter": "grid", "workers": 1, "progress": False}


def test_windows_see_only_their_own_days_and_start_from_the_last(tmp_path):
    data = MODEL.simulate(MODEL.example, 11, seed=1, maturities=[60])
    data = replace(data, carry=np.arange(11) / 100)
    runs = bo.fit_rolling(MODEL, data, tmp_path / "new" / "folder", window=6, every=4, **QUICK)
    assert list(runs) == [f"{date:%Y-%m-%d}" for date in data.dates[[6, 10, 11]]]
    first, second, _ = runs.values()
    np.testing.assert_array_equal(second.data.returns, data.returns[4:10])
    np.testing.assert_array_equal(second.data.carry, data.carry[4:10])
    assert len(second.data.quotes) == data.quotes["date"].isin(data.dates[4:11]).sum()
    assert second.settings["start"] == first.estimate.values


def test_expanding_windows_go_on_after_an_interruption(tmp_path, returns, at_step, monkeypatch):
    def fit(folder):
        return bo.fit_rolling(MODEL, returns, tmp_path / folder, window=30, every=10, expanding=True, **QUICK)

    def fail():
        raise OSError("lost")

    whole = fit("whole")
    assert [len(run.data.returns) for run in whole.values()] == [30, 40]
    at_step(fail, 3)
    with pytest.raises(OSError, match="lost"):
        fit("broken")
    assert bo.table(fit("broken"), digits=6) == bo.table(whole, digits=6)
    monkeypatch.setattr(Loop, "_step", None)  # nothing is fitted again
    assert bo.table(fit("broken")) == bo.table(whole)


def test_windows_go_on_after_an_earlier_one_was_extended(tmp_path, returns, quick_settings):
    def fit():
        return [*bo.fit_rolling(MODEL, returns, tmp_path, window=30, every=10, **quick_settings).values()]

    first, second = fit()
    bo.resume(first.path, draws=40, workers=1, progress=False)
    np.testing.assert_array_equal(fit()[1].posterior["theta"], second.posterior["theta"])


def test_many_assets_are_fitted_alike_on_an_executor_and_one_failure_loses_no_other(tmp_path, returns):
    assets = {"../S&P 500": returns, "b": replace(returns, closes=returns.closes**2)}
    with ThreadPoolExecutor(2) as executor:
        runs = bo.fit_many(MODEL, assets, tmp_path, executor=executor, **QUICK)
    assert {run.path.parent for run in runs.values()} == {tmp_path}
    assert runs["b"].estimate.values == bo.fit(MODEL, assets["b"], **QUICK).estimate.values
    with pytest.raises(bo.InputError, match=r"1 of 2 assets.*\nb: "):
        bo.fit_many(MODEL, {"b": returns, "c": returns}, tmp_path, **QUICK)
    assert bo.read(tmp_path / "c.h5").estimate.values == runs["../S&P 500"].estimate.values


def test_bad_input_makes_no_folder(tmp_path, returns):
    folder = tmp_path / "runs"
    for call, cause in [
        (lambda: bo.fit_rolling(MODEL, returns, folder, window=41, every=1), "Shorten"),
        (lambda: bo.fit_rolling(MODEL, returns, folder, window=5, every=0), "every"),
        (lambda: bo.fit_rolling(MODEL, returns, folder, window=5, every=5, sed=1), "'seed'"),
        (lambda: bo.fit_many(MODEL, [returns], folder), "by name"),
        (lambda: bo.fit_many(MODEL, {"a": "a.csv"}, folder), "MarketData"),
        (lambda: bo.fit_many(MODEL, {"a": returns, "A": returns}, folder), "case"),
    ]:
        with pytest.raises(bo.InputError, match=cause):
            call()
    assert not folder.exists()
