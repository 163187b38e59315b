"""Fits, their run files, their answers and the command line."""

import io
import shlex
import signal
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt import contagion
from bayesopt.cli import main
from bayesopt.estimators.convergence import import_arviz
from bayesopt.estimators.gmm import Gmm
from bayesopt.models import Contagion

NAMES = ["S&P 500", "<b>$x$"]
TRUTH = Contagion(NAMES).example | {f"lam_bar_{name}": 4.0 for name in NAMES}
FREE = [f"delta_{NAMES[1]}_{NAMES[0]}", f"mu_{NAMES[0]}"]
MODEL = Contagion(NAMES, fixed={name: value for name, value in TRUTH.items() if name not in FREE}, quadrature=4)
QUICK = {"model": MODEL, "start": TRUTH, "searches": 0, "bootstrap": 4, "workers": 1, "progress": False}
GRID = {"moneyness": [0.85, 0.95, 1.02]}


@pytest.fixture(scope="module")
def markets():
    return MODEL.simulate(TRUTH, 250, seed=1, **GRID)


@pytest.fixture(scope="module")
def run(markets, tmp_path_factory):
    return bo.fit_contagion(markets, tmp_path_factory.mktemp("contagion") / "run.h5", **QUICK)


def test_the_search_from_far_away_does_as_well_as_a_descent_from_the_truth():
    model = Contagion("x")
    truth = model.example | {"lam_bar_x": 4.0}
    markets, settings = model.simulate(truth, 1500, **GRID), {"bootstrap": 0, "progress": False}
    far = dict(zip(truth, (-0.07, 0.08, 25.0, 0.2, 1.0, -0.09, -3.0), strict=True))
    found = bo.fit_contagion(markets, start=far, **settings).estimate
    assert found.objective < 1.01 * bo.fit_contagion(markets, start=truth, searches=0, **settings).estimate.objective
    assert found.objective == pytest.approx(model.criterion(found.values, markets), rel=1e-6)
    assert found.objective < model.criterion(truth, markets)


def test_both_standard_errors_are_the_spread_over_fresh_samples():
    truth = Contagion("x").example | {"lam_bar_x": 20.0}
    model = Contagion("x", fixed={name: value for name, value in truth.items() if name != "mu_x"}, quadrature=4)
    settings = QUICK | {"model": model, "start": truth, "bootstrap": 0}
    samples = [model.simulate(truth, 400, seed, **GRID) for seed in range(30)]
    fits = pd.DataFrame([bo.fit_contagion(sample, **settings).summary().loc["mu_x"] for sample in samples])
    spread, noise = fits["estimate"].std(), 1 / np.sqrt(2 * 29)  # of a log sd from 30 draws
    assert abs(fits["estimate"].mean() - truth["mu_x"]) < 4 * spread / np.sqrt(30)
    assert abs(np.log(fits["se"].mean() / spread)) < 3 * noise
    bootstrap = bo.fit_contagion(samples[0], **settings | {"bootstrap": 30}).summary().loc["mu_x", "se"]
    assert abs(np.log(bootstrap / spread)) < 3 * np.sqrt(2) * noise


def test_the_file_holds_the_fit(run):
    stored = bo.read(run.path)
    assert stored.finished
    assert stored.converged
    pd.testing.assert_frame_equal(stored.summary(), run.summary())
    assert "from 4 bootstrap samples" in str(stored)
    assert dict(import_arviz().from_netcdf(run.path).posterior.sizes) == {"chain": 1, "draw": 4}


@pytest.mark.slow
def test_an_interrupted_bootstrap_resumes_to_the_same_draws(run, markets, tmp_path, monkeypatch, request):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts out ignoring it
    request.addfinalizer(partial(signal.signal, signal.SIGINT, before))
    sample, path = Gmm._sample, tmp_path / "run.h5"

    def interrupted(self, record, number):
        if number == 2:
            signal.raise_signal(signal.SIGINT)
        return sample(self, record, number)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Gmm, "_sample", interrupted)
        bo.fit_contagion(markets, path, **QUICK)
    assert not bo.read(path).finished
    assert bo.read(path).posterior[FREE[0]].shape == (1, 2)
    assert bo.resume(path, draws=3, progress=False).finished
    np.testing.assert_equal(bo.fit_contagion(markets, path, **QUICK | {"workers": 2}).posterior, run.posterior)


def test_a_different_fit_is_refused_and_the_file_left_alone(run, markets):
    before, other = run.path.read_bytes(), markets[NAMES[1]]
    with pytest.raises(bo.InputError, match="seed is 1 there and 2 here"):
        bo.fit_contagion(markets, run.path, **QUICK, seed=2)
    with pytest.raises(bo.InputError, match="the realized variance on 2015-01-02"):
        bo.fit_contagion(markets | {NAMES[1]: replace(other, realized=2 * other.realized)}, run.path, **QUICK)
    assert run.path.read_bytes() == before


def test_fixed_values_that_cannot_be_stationary_are_named_and_leave_no_file(tmp_path):
    model = Contagion(
        "x",
        fixed={
            name: 7.0 if "delta" in name else value for name, value in Contagion("x").example.items() if name != "mu_x"
        },
    )
    markets = Contagion("x").simulate(Contagion("x").example, 60, **GRID)
    with pytest.raises(bo.InputError, match="No stationary parameters"):
        bo.fit_contagion(markets, tmp_path / "run.h5", model=model, progress=False)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"model": Contagion(NAMES, quadrature=32)}, "too much memory"),
        ({"bootstrap": 1}, "from 2 to"),
        ({"start": None}, "together with a start"),
        ({"start": {FREE[1]: -0.5}}, "outside its bounds"),
        ({"model": bo.models.SV()}, "instance of bayesopt.models.Contagion"),
        ({"model": Contagion(2), "start": None, "searches": 1}, "Name them alike"),
    ],
)
def test_bad_settings_are_named(markets, settings, words):
    with pytest.raises(bo.InputError, match=words):
        bo.fit_contagion(markets, **QUICK | settings)


def test_the_answers_follow_from_the_estimate(run, markets):
    (first, second), (model, params) = NAMES, contagion.fitted_model(run)
    paths = contagion.intensities(run)
    pd.testing.assert_frame_equal(paths[NAMES], model.implied_intensities(params, markets))
    assert (paths[f"{second}_low"] < paths[f"{second}_high"]).all()
    row = contagion.contagion_matrix(run).loc[second, first]
    assert row[["delta", "offspring"]].tolist() == pytest.approx([params[FREE[0]], params[FREE[0]] / 5])
    assert row[["low", "high"]].tolist() == pytest.approx(run.summary().loc[FREE[0], ["q5", "q95"]].tolist())
    day = paths.index[100]
    after = {name: paths.loc[day, name] + params[f"delta_{name}_{first}"] for name in NAMES}
    effect = contagion.jump_effect(run, day, days=5, quantiles=[0.01]).loc[second, first, 0.01]
    expected = model.return_quantiles(params, second, markets[second].realized[100], after, days=5, quantiles=[0.01])
    assert effect["after"] == pytest.approx(expected.item())
    assert effect["change"] < 0
    with pytest.raises(bo.InputError, match="no intensities on 1999-01-01"):
        contagion.jump_effect(run, "1999-01-01")


def test_the_report_has_the_answers_and_names_stay_text(run, tmp_path):
    page = bo.report(run, tmp_path / "run.html").read_text()
    assert all(title in page for title in ("Jump intensities", "The contagion matrix", "The effect of a jump"))
    assert "<b>$x$" not in page


def command(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def test_the_command_line_fits_what_it_simulates(tmp_path):
    simulated = command("contagion", "simulate", "--markets", "us", "--days", 200, "--out", tmp_path)
    fit = shlex.split(simulated.output.partition("To fit them:")[2].replace("\\\n", ""))[1:]
    model, path = Contagion("us"), tmp_path / "run.h5"
    fixed = [f"--fix={name}={value}" for name, value in model.example.items() if name != "eta_us"]
    assert command(*fit, *fixed, "--bootstrap", 0, "--quadrature", 4, "--out", path).exit_code == 0
    states = pd.read_csv(tmp_path / "us_states.csv")
    printed = pd.read_csv(io.StringIO(command("contagion", "table", path, "intensities").output))
    assert printed["us"].to_numpy() == pytest.approx(states["intensity"], abs=1e-3)
    assert "from 2 bootstrap samples" in command("resume", path, "--draws", 2).output
    assert command("contagion", "table", path, "effect", "--days", 5).output.startswith("market,source,quantile,before")
    assert "already exists" in command("contagion", "simulate", "--markets", "us", "--out", tmp_path).output


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("", "Give each market's files"),
        ("--prices a.csv", "as in --prices spx=a.csv"),
        ("--prices a=a.csv --rates b=2%", "names b, but the markets are a"),
        ("--prices a=a.csv --american yes", "not one of 'spot', 'futures'"),
        ("--prices a=a.csv --dt 1/0", "cannot read '1/0'"),
        ("--prices a=a.csv --bound kappa_a=3", "two numbers"),
        ("--prices a=a.csv", "Market a"),
    ],
)
def test_bad_flags_are_named(tmp_path, flags, words):
    result = command("contagion", "fit", *flags.split(), "--out", tmp_path / "run.h5")
    assert result.exit_code in (1, 2)
    assert words in result.output
