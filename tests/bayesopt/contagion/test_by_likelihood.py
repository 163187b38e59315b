"""Fits of the contagion model by its likelihood: estimates, checks, run files, answers and the command line."""

import io
import shlex
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt import contagion
from bayesopt.cli import main
from bayesopt.models import Contagion
from bayesopt.models.objectives.markets import MarketsPosterior

NAMES = ["S&P 500", "<b>$x$"]
FULL = Contagion(NAMES, variance="stochastic")
TRUTH = FULL.example | {f"lam_bar_{name}": 4.0 for name in NAMES}
FREE = [f"mu_q_{NAMES[0]}", f"delta_{NAMES[1]}_{NAMES[0]}", f"omega_{NAMES[0]}", f"iv_rho_{NAMES[1]}"]
MODEL = Contagion(NAMES, variance="stochastic", fixed={name: TRUTH[name] for name in TRUTH if name not in FREE})
QUICK = {"method": "likelihood", "model": MODEL, "workers": 1, "progress": False}
GRID = {"moneyness": [0.85, 0.95, 1.02]}


@pytest.fixture(scope="module")
def markets():
    return FULL.simulate(TRUTH, 250, seed=1, **GRID)


@pytest.fixture(scope="module")
def run(markets, tmp_path_factory):
    return bo.fit_contagion(markets, tmp_path_factory.mktemp("likelihood") / "run.h5", **QUICK)


def warned(run):
    return " ".join(run.warnings)


def test_every_parameter_of_one_market_is_found_from_far_away():
    model = Contagion("x", variance="stochastic")
    truth = model.example | {"lam_bar_x": 4.0, "iv_rho_x": 0.4}
    markets = model.simulate(truth, 600, seed=1, **GRID)
    far = {"mu_q_x": -0.22, "sigma_x": 0.08, "kappa_x": 25.0, "lam_bar_x": 0.2, "delta_x_x": 0.5}
    run = bo.fit_contagion(markets, method="likelihood", start=far, workers=1, progress=False)
    table = run.summary().drop("omega_x")
    assert run.converged
    assert (abs(table["estimate"] - pd.Series(truth)[table.index]) < 4 * table["se"]).all()
    assert run.estimate.objective == pytest.approx(model.log_likelihood(run.estimate.values, markets))
    assert run.estimate.objective > model.log_likelihood(truth, markets)
    assert contagion.misfit(run).loc["x", "jumps"] == pytest.approx(markets["x"].states["jumps"].sum(), abs=0.5)
    assert not any(words in warned(run) for words in ("does not move", "persist", "not constant", "expects"))


def test_a_peak_that_counts_jumps_twice_has_a_rival_and_the_true_one_has_none():
    truth = TRUTH | {f"omega_{name}": 0.01 for name in NAMES}
    posterior = MarketsPosterior(FULL, FULL.simulate(TRUTH, 500, seed=1), flat=True)
    halved = {name: truth[name] / 2 for name in truth if name.startswith("delta")}
    rival = posterior.parameters(posterior.rival(posterior.position(truth | halved)))
    found, true = (np.array([values[name] for name in halved]) for values in (rival, truth))
    assert np.linalg.norm(found - true) < np.linalg.norm(found - true / 2) / 2
    assert posterior.rival(posterior.position(truth)) is None


@pytest.mark.parametrize("seed", [2, 30, 117])
def test_the_search_sets_out_near_the_effect_of_one_or_two_jumps(seed):
    model = Contagion(2, dt=1 / 365, variance="stochastic")
    markets = model.simulate(model.example, 1500, seed, maturities=[36.5], moneyness=np.linspace(0.8, 1.1, 7))
    assert min(data.states["jumps"].sum() for data in markets.values()) == 1
    posterior = MarketsPosterior(model, markets, flat=True)
    starts = [posterior._guess(np.random.default_rng(draw)) for draw in range(5)]
    ratios = pd.DataFrame(starts).median() / pd.Series(model.example)
    for market, source in ["11", "12", "21", "22"]:  # what prices see is the rise in variance
        assert 0.5 < ratios[f"delta_{market}_{source}"] * ratios[f"mu_q_{market}"] ** 2 < 2


def test_the_mean_of_few_jumps_is_no_better_known_than_their_spread_allows():
    full = Contagion("x", variance="stochastic")
    markets = full.simulate(full.example, 250, seed=5, **GRID)
    assert markets["x"].states["jumps"].sum() == 1
    model = Contagion("x", variance="stochastic", fixed={k: v for k, v in full.example.items() if k != "mu_x"})
    run = bo.fit_contagion(markets, **QUICK | {"model": model})
    assert run.summary().loc["mu_x", "se"] == pytest.approx(full.example["sigma_x"], rel=0.1)
    assert "only about 1 jumps" in warned(run)


def test_a_wandering_intensity_and_lasting_errors_are_reported():
    markets = FULL.simulate(TRUTH | {FREE[2]: 3.0, FREE[3]: 0.8}, 250, seed=1, **GRID)
    said = warned(bo.fit_contagion(markets, **QUICK))
    assert f"The intensity of {NAMES[0]} does not move by jumps and decay alone" in said
    assert f"The pricing errors of {NAMES[1]} persist" in said
    assert f"errors of {NAMES[0]}" not in said


def test_a_break_in_the_sample_is_reported(markets):
    later, broken = FULL.simulate(TRUTH | {FREE[0]: -0.11}, 250, seed=1, **GRID), {}
    for name, data in markets.items():
        middle, other = data.dates[125], later[name].quotes
        quotes = pd.concat([data.quotes[data.quotes["date"] < middle], other[other["date"] >= middle]])
        broken[name] = replace(data, quotes=quotes.reset_index(drop=True))
    run = bo.fit_contagion(broken, **QUICK)
    assert f"differ, most in {FREE[0]}" in warned(run)
    assert contagion.halves(run).loc[FREE[0]].iloc[2:].tolist() == pytest.approx([-0.13, -0.11], abs=0.002)


def test_the_file_holds_the_fit_and_its_checks(run, markets):
    stored = bo.read(run.path)
    assert stored.finished
    assert str(stored) == str(run)
    pd.testing.assert_frame_equal(contagion.halves(stored), contagion.halves(run))
    pd.testing.assert_frame_equal(bo.fit_contagion(markets, run.path, **QUICK).summary(), run.summary())
    with pytest.raises(bo.InputError, match="the method is likelihood there"):
        bo.fit_contagion(markets, run.path, **QUICK | {"method": "mcmc"})


def test_the_answers_have_intervals_that_hold_the_truth(run, markets):
    paths, (first, second) = contagion.intensities(run), NAMES
    truth = markets[second].states["intensity"]
    sds = (paths[f"{second}_high"] - paths[second]) / 1.645
    assert (abs(paths[second] - truth) < 4 * sds).all()
    assert sds.median() < 0.01 * np.median(truth)
    row = contagion.contagion_matrix(run).loc[second, first]
    assert (row["high"] - row["low"]) / row["se"] == pytest.approx(2 * 1.645, rel=0.05)
    assert row["delta"] == pytest.approx(TRUTH[FREE[1]], abs=4 * row["se"])


def test_the_report_has_the_checks_and_names_stay_text(run, tmp_path, monkeypatch):
    monkeypatch.setattr(contagion.tables, "_MOST_DRAWS", 4)
    page = bo.report(run, tmp_path / "run.html").read_text()
    assert all(title in page for title in ("Does the model hold?", "The contagion matrix", "The effect of a jump"))
    assert "<b>$x$" not in page


@pytest.mark.slow
def test_the_quasi_posterior_lies_around_the_maximum_and_resumes(tmp_path):
    truth, free = Contagion("x", variance="stochastic").example, ["mu_q_x", "delta_x_x"]
    model = Contagion("x", variance="stochastic", fixed={name: truth[name] for name in truth if name not in free})
    markets, settings = model.simulate(truth, 60, seed=1, **GRID), QUICK | {"model": model}
    run = bo.fit_contagion(markets, **settings)
    settings |= {"method": "mcmc", "start": run, "searches": 0, "warmup": 30, "draws": 5}
    bo.fit_contagion(markets, tmp_path / "run.h5", **settings)
    chains = bo.resume(tmp_path / "run.h5", draws=30, workers=1, progress=False)
    found, top = chains.summary(adjusted=True).loc[free], run.summary().loc[free]
    assert (abs(found["mean"] - top["estimate"]) < found["sd"]).all()
    assert found["sd"].to_numpy() == pytest.approx(top["se"], rel=0.5)
    assert contagion.contagion_matrix(chains)["se"].item() == found.loc[free[1], "sd"]
    assert contagion.misfit(chains)["iv_rmse"].item() == pytest.approx(0.005, rel=0.3)


@pytest.mark.slow
def test_an_executor_finds_the_same_maximum(run, markets):
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        pd.testing.assert_frame_equal(bo.fit_contagion(markets, **QUICK, executor=pool).summary(), run.summary())


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"method": "ml"}, "method"),
        ({"method": "moments"}, "cannot fit a stochastic variance"),
        ({"bootstrap": 10}, "takes no such bootstrap"),
        ({"draws": 10}, "a setting of MCMC"),
        ({"method": "moments", "model": None, "draws": 10}, "takes no such draws"),
        ({"start": {FREE[0]: -0.9}}, "outside its prior"),
    ],
)
def test_bad_settings_are_named(markets, settings, words):
    with pytest.raises(bo.InputError, match=words):
        bo.fit_contagion(markets, **QUICK | settings)


def test_the_command_line_fits_what_it_simulates(tmp_path):
    def command(*words):
        return CliRunner().invoke(main, ["contagion", *map(str, words)], catch_exceptions=False).output

    simulated = command("simulate", "--markets", "us", "--variance", "frozen", "--days", 100, "--out", tmp_path)
    fit = shlex.split(simulated.partition("To fit them:")[2].replace("\\\n", ""))[2:]
    example, path = Contagion("us", variance="frozen").example, tmp_path / "run.h5"
    fixed = [f"--fix={name}={value}" for name, value in example.items() if name != "iv_sd_us"]
    assert "Estimated by" in command(*fit, *fixed, "--bound", "lam_ratio_us=0.2,5", "--out", path)
    halves = pd.read_csv(io.StringIO(command("table", path, "halves")), index_col=0)
    assert halves["whole"].to_dict() == pytest.approx({"iv_sd_us": 0.005, "lam_ratio_us": 1.0}, rel=0.1)
