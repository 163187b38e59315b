import os
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.models import SVCDEJ, SVCJI
from bayesopt.pages import kalman

QUIET = {"workers": 1, "progress": False}


def test_simulated_files_are_fitted_from_the_command_line_and_reported(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    files = "--prices simulated/prices.csv --options simulated/options.csv --select all"
    for command in ("simulate svcdej --days 120", f"fit svcdej {files} --method ml --workers 1 --kalman tenors=30,60"):
        result = CliRunner().invoke(main, command.split())
        assert result.exit_code == 0, result.output
    run = bo.read("run.h5")
    table, truth = run.summary(), SVCDEJ().example
    assert run.converged
    for name in ("sigma", "kappa", "vbar", "rho", "delta", "eta_up", "eta_dn", "mu_v"):
        assert abs(table.loc[name, "estimate"] - truth[name]) < 4 * table.loc[name, "se"] < 0.5 * abs(truth[name])
    slices, residuals = (next(iter(section.tables.values())) for section in list(kalman.sections(run))[1:])
    assert slices.loc["slices used", "count"] == 2 * 121
    assert abs(residuals.loc["v", "mean"]) < 4 / np.sqrt(121)


def test_an_external_factor_is_estimated_and_kept_in_the_run_file(tmp_path):
    model = SVCDEJ(kalman={"external": "vix", "tenors": [30, 60]})
    data = model.simulate(model.example, 100, maturities=[30, 60])
    start = {name: 0.8 * model.example[name] for name in model.priors}
    bo.fit(model, data, tmp_path / "run.h5", method="ml", start=start, **QUIET)
    run = bo.read(tmp_path / "run.h5")
    assert run.estimate.values["gamma"] == pytest.approx(1.5, rel=0.1)
    assert run.model.log_likelihood(run.estimate.values, run.data) == pytest.approx(run.estimate.objective)
    (ax,) = kalman.plot_volatility(run)
    lines = {line.get_label(): line.get_ydata() for line in ax.lines}
    assert set(lines) == {"VIX", "model's VIX", "true spot volatility", "filtered spot volatility"}
    assert lines["filtered spot volatility"] == pytest.approx(lines["true spot volatility"], abs=0.02)


def test_the_quasi_posterior_agrees_with_the_maximum_and_its_adjustment_with_the_sandwich():
    free = ("sigma", "kappa", "sigma_kappa")
    truth = SVCJI().example
    model = SVCJI(fixed={name: value for name, value in truth.items() if name not in free})
    data = model.simulate(truth, 150, maturities=[30])
    papers = SVCJI(fixed=model.fixed, kalman={"debias": 0})
    plain, peak = (bo.fit(each, data, method="ml", **QUIET).summary().loc[list(free)] for each in (papers, model))
    run = bo.fit(model, data, draws=150, warmup=100, **QUIET)
    raw, adjusted = (run.summary(adjusted).loc[list(free)] for adjusted in (False, True))
    assert (np.abs(raw["mean"] - plain["estimate"]) < 0.5 * raw["sd"]).all()
    assert (np.abs(adjusted["mean"] - peak["estimate"]) < 0.5 * raw["sd"]).all()
    assert adjusted["sd"].to_numpy() == pytest.approx(peak["se"], rel=0.2)


@pytest.mark.skipif("BAYESOPT_MARKET_DATA" not in os.environ, reason="needs the market data")
@pytest.mark.slow
def test_the_real_panels_filtered_volatility_follows_the_vix():
    names = ("spx_prices.csv", "spx_options_2003_2015.csv.gz", "tbill.csv", "vix.csv")
    *files, vix = (Path(os.environ["BAYESOPT_MARKET_DATA"], name) for name in names)
    data = bo.load(*files, vix=vix, start="2014-05", end="2014-12", select="all")
    run = bo.fit(SVCDEJ(), data, method="ml", start=SVCDEJ().example, **QUIET)
    against = next(kalman.sections(run)).tables["Against the VIX"].loc["model's VIX"]
    assert against["correlation"] > 0.95
    assert abs(against["mean gap, points"]) < 1
