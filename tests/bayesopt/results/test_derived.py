"""What a run says beyond its parameters: derived quantities, a set to price with, and its warnings."""

import lzma
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.models import SV, SVCDEJ, SVCJ, SVJ2, SVJR
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.models.simulation.paths import first_states, simulate_paths
from bayesopt.results.run import record_of
from bayesopt.runfile.layout import to_bytes
from bayesopt.runfile.record import Estimate, Trace

QUIET = {"workers": 1, "progress": False}


def with_draws(run, **draws):
    """The run, with these chains for some parameters and the others standing still."""
    record, shape = record_of(run), next(iter(draws.values())).shape
    still = {name: np.full(shape, run.model.example[name]) for name in record.names}
    stats = {"lp": np.zeros(shape), "accepted": np.ones(shape, bool), "move": np.zeros(shape, int)}
    return bo.Run(replace(record, kept=Trace(still | draws, stats)), None, run.model)


def vix_alone(model, days=12):
    data = model.simulate(model.example | {"sigma_vix": 0.002}, days, seed=1, options=False)
    return bo.MarketData(dates=data.dates, closes=np.ones(days + 1), vix=data.vix, gaps=[True] * days)


def test_svcj_has_the_textbook_formulas(run_at, panel):
    model = SVCJ(floor=True)
    p = model.example
    reversion, jump_v = p["kappa"] - p["eta_v"], p["mu_v"] - p["eta_jv"]
    level = p["v_floor"] + p["theta"] + p["lam"] * p["mu_v"] / p["kappa"]
    squared = p["sigma_s"] ** 2 + (p["mu_s"] + p["rho_j"] * p["mu_v"]) ** 2 + (p["rho_j"] * p["mu_v"]) ** 2
    expected = {
        "reversion_q": reversion,
        "long_run_variance_q": p["v_floor"] + (p["kappa"] * p["theta"] + p["lam"] * jump_v) / reversion,
        "return_jump_q": p["mu_s"] - p["eta_js"] + p["rho_j"] * jump_v,
        "variance_jump_q": jump_v,
        "half_life": 252 * np.log(2) / p["kappa"],
        "long_run_variance": level,
        "jumps_a_year": p["lam"],
        "jump_share": p["lam"] * squared / (level + p["lam"] * squared),
        "feller_ratio": 2 * p["kappa"] * p["theta"] / p["sigma"] ** 2,
    }
    assert run_at(model, p, panel).derived()["estimate"].to_dict() == pytest.approx(expected)


def test_several_factors_agree_with_simulated_years(run_at, returns):
    model, rng = SVJ2(), np.random.default_rng(0)
    found = run_at(model, model.example, returns).derived()["estimate"]
    law = model.dynamics({name: x for name, x in model.example.items() if not name.endswith("_p")}, neutral=False)
    _, paths = simulate_paths(law, first_states(law, 8000, rng), 252, rng)
    jump_variance = (paths["return_jump"] ** 2).sum(axis=1)
    for yearly, expected in [
        (paths["jump"].sum(axis=1), found["jumps_a_year"]),
        (paths["v"].mean(axis=1), found["long_run_variance"]),
        (jump_variance, found["long_run_variance"] * found["jump_share"] / (1 - found["jump_share"])),
    ]:
        error = yearly.std() / np.sqrt(len(yearly))
        assert abs(yearly.mean() - expected) < 4 * error < 0.2 * expected
    assert {"half_life_v", "half_life_m", "feller_ratio_v"} < set(found.index) and "reversion_q_v" not in found


def test_intervals_are_quantiles_over_the_draws_and_may_be_infinite(run_at, panel):
    run = run_at(SV(), SV().example, panel, spread=0.01)
    table = with_draws(run, eta_v=np.linspace(0, 2.5, 800).reshape(4, -1)).derived()
    assert table.loc["reversion_q"].tolist() == pytest.approx([-0.375, 0.75, 1.875], abs=0.005)
    assert table.loc["long_run_variance_q"].tolist() == pytest.approx([0.07 / 1.875, 0.07 / 0.75, np.inf], rel=0.01)
    assert list(run.summary().index) == list(run.posterior) == list(SV().example)


def test_a_point_estimate_gets_errors_by_the_delta_method(run_at, panel):
    run = run_at(SV(), SV().example, panel)
    names, covariance = list(run.estimate.values), np.diag([0.25, 1e-6, np.nan, 1e-4, 1.0, 0.16, 0.01])
    covariance[0, 5] = covariance[5, 0] = 0.19
    covariance[2], covariance[:, 2] = np.nan, np.nan
    assert (names[0], names[5]) == ("kappa", "eta_v")
    run = run_at(SV(), SV().example, panel, estimate=Estimate(run.estimate.values, covariance, 0.0, "guess"))
    assert run.derived().loc["reversion_q", "se"] == pytest.approx(np.sqrt(0.25 + 0.16 - 2 * 0.19), rel=1e-3)
    assert run.typical_params() == SV().example
    covariance[1], covariance[:, 1] = np.nan, np.nan  # theta is on a bound too, and its quantity is not exact
    run = run_at(SV(), SV().example, panel, estimate=Estimate(run.estimate.values, covariance, 0.0, "guess"))
    assert np.isnan(run.derived().loc["long_run_variance", "se"])


def test_a_factor_that_is_given_from_outside_has_no_long_run(run_at):
    model = SVCDEJ(kalman={"external": "vix"})
    found = run_at(model, model.example, model.simulate(model.example, 3)).derived()["estimate"]
    assert np.isfinite(found).all() and "reversion_q_v" in found and "long_run_variance" not in found


def test_the_typical_draw_prices_as_the_posterior_does_where_the_means_do_not(run_at, panel):
    """A ridge as real data give it: `kappa` is all but free, while `kappa theta` and `kappa - eta_v` are known."""
    model, noise = SV(), np.random.default_rng(0).standard_normal((3, 4, 250))
    kappa = 0.6 * np.exp(1.2 * noise[0])
    draws = {"kappa": kappa, "theta": (0.056 + 0.002 * noise[1]) / kappa, "eta_v": kappa - 0.75 - 0.07 * noise[2]}
    run = with_draws(run_at(model, model.example, panel, spread=0.01), **draws)

    def price(params):
        return float(model.price(params, {"v": 0.04}, forward=1000.0, strike=1000, maturity=1.0))

    prices = [price({name: each[0, at] for name, each in run.posterior.items()}) for at in range(100)]
    assert abs(price(run.typical_params()) - np.median(prices)) < 0.5 * np.std(prices)
    assert abs(price(run.summary()["mean"].to_dict()) - np.median(prices)) > 5 * np.std(prices)


def test_the_estimates_come_first_and_routine_notes_are_only_counted(run_at, tmp_path):
    CliRunner().invoke(main, ["simulate", "sv", "--days", "3", "--out", str(tmp_path)])
    (tmp_path / "rates.csv").write_text("date,DTB3\n2015-01-02,3.5\n2015-01-07,3.6\n")
    data = bo.load(tmp_path / "prices.csv", rates=tmp_path / "rates.csv")
    data = replace(data, notes=(*data.notes, "The prices are those of last trades, which may be stale."))
    lines = str(run_at(SV(), SV().example, data, spread=0.01)).splitlines()
    assert lines[2].split() == ["mean", "sd", "q5", "q50", "q95", "ess", "r_hat"] and max(map(len, lines)) <= 80
    assert data.notes[-1] in lines and "Routine notes on loading: 3, which the report lists." in lines
    assert not any("rates.csv" in line for line in lines)


@pytest.mark.parametrize(
    ("changes", "floor", "words"),
    [
        ({"lam": 48.0, "mu_s": -0.0066, "sigma_s": 0.003}, False, "48 jumps a year of only 0.7%"),
        ({"lam": 48.0, "mu_s": -0.0066, "sigma_s": 0.003}, False, "floor=True (--floor)"),
        ({"lam": 48.0, "mu_s": -0.0066, "sigma_s": 0.003}, True, "skewness"),
        ({"lam": 12.0, "mu_s": -0.02, "sigma_s": 0.04}, False, None),
        ({"lam": 1e-5, "mu_s": -0.7, "sigma_s": 0.003}, False, "once in 100,000 years"),
        ({"lam": 1.0, "mu_s": -0.0066, "sigma_s": 0.003}, False, None),
        ({"lam": 5000.0, "mu_s": -0.001, "sigma_s": 0.001}, False, "Try another start"),
        ({"kappa": 0.01, "theta": 3.0}, False, "its half-life is 69 years"),
        ({"kappa": 0.2}, False, None),
    ],
)
def test_odd_jumps_and_endless_half_lives_are_explained(returns, changes, floor, words):
    model = SVJR(floor=floor)
    found = Posterior(model, returns).warnings_near([model.example | changes])
    assert words in found[0] if words else found == []


def test_every_warning_reaches_the_study_the_forecast_and_the_comparison(run_file):
    record = replace(record_of(bo.read(run_file)), warnings=("Take care.",))
    run_file.write_bytes(to_bytes(record))
    with pytest.warns(UserWarning) as caught:
        bo.study(run_file)
    assert [(str(each.message)[:13], each.filename) for each in caught] == [
        ("Take care.", __file__),
        ("Not converged", __file__),
    ]
    complaints = CliRunner().invoke(main, ["forecast", str(run_file), "--draws", "2", "--days", "1"]).stderr
    assert "Warning: Take care." in complaints and "Warning: Not converged" in complaints
    with pytest.warns(bo.ComparisonWarning):
        assert f"In {run_file}: Take care." in bo.compare(run_file, evaluations=100, draws=2).attrs["warnings"]


def test_without_returns_the_premia_are_held_unless_the_user_says_otherwise(returns):
    data = vix_alone(SV())
    assert Posterior(SV(), data).fixed == {"eta_v": 0} and "kappa_v_p" in Posterior(SVJ2(), data).left_out
    for model in (SV(priors={"eta_v": SV().priors["eta_v"]}), SV(fixed={"kappa": 2})):
        assert "eta_v" in Posterior(model, data).names
    assert "eta_v" in Posterior(SV(), replace(returns, vix=np.full(41, 0.2))).names


def test_without_returns_the_physical_answers_are_nan_with_a_warning(run_at):
    model = SVJR()
    run = run_at(model, model.example | {"sigma_vix": 0.002}, vix_alone(model))
    assert "no returns" in run.warnings[0]
    missing = run.derived()["estimate"].isna()
    assert list(missing.index[missing]) == ["half_life", "long_run_variance", "jumps_a_year", "jump_share"]
    with pytest.warns(UserWarning, match="no returns"):
        study = bo.study(run)
    for answer in (lambda: study.forecast(days=1), study.premia):
        with pytest.warns(UserWarning, match="no returns"):
            assert (table := answer()).size and table.isna().all(axis=None)
    with warnings.catch_warnings(action="error"):
        states = study.states(smoothed=False)
        assert states["volatility"].notna().all() and states["total_variance"].isna().all()
        assert study.price(forward=100, strike=100, maturity=0.1)["price"].notna().all()


@pytest.mark.parametrize("settings", [{"sampler": "emcee"}, {"sampler": "paper"}, {"start": {"eta_v": 1.0}}])
def test_settings_that_depend_on_a_premium_that_was_free_still_match(tmp_path, settings):
    """A prior frees the premium as earlier releases did, and the file cannot tell it from the default."""
    fixed, path = {"theta": 0.035, "sigma": 0.38, "rho": -0.9, "sigma_vix": 0.002}, tmp_path / "run.h5"
    data, settings = vix_alone(SV()), settings | QUIET | {"draws": 2, "particles": 16}
    settings |= {"warmup": 2} if "start" in settings else {}
    begun = bo.fit(SV({"eta_v": SV().priors["eta_v"]}, fixed), data, path, **settings)
    assert (
        list(bo.fit(SV(fixed=fixed), data, path, **settings).posterior) == list(begun.posterior) == ["kappa", "eta_v"]
    )


def test_a_model_without_a_pricing_measure_prints(run_at, returns):
    class Physical(SV):
        def dynamics(self, params, neutral):
            assert not neutral
            return SV().dynamics(params, neutral)

    run = with_draws(run_at(SV(), SV().example, returns), kappa=np.linspace(1, 2, 8).reshape(2, 4))
    assert "half_life" in str(bo.Run(replace(record_of(run), estimate=None), None, Physical()))


@pytest.mark.parametrize("go_on", ["fit", "resume"])
def test_a_run_that_began_with_its_premium_free_goes_on_so(tmp_path, go_on):
    """Commit 72014e4 wrote the file, by the call below with `draws=4`."""
    path, model = tmp_path / "run.h5", SV(fixed={"theta": 0.035, "sigma": 0.38, "rho": -0.9, "sigma_vix": 0.002})
    path.write_bytes(lzma.decompress(Path(__file__).with_name("vix-alone.h5.xz").read_bytes()))
    old = bo.read(path)
    if go_on == "fit":
        run = bo.fit(model, old.data, path, draws=6, warmup=4, particles=64, **QUIET)
    else:
        run = bo.resume(path, draws=6, **QUIET)
    np.testing.assert_array_equal(run.posterior["eta_v"][:, :-2], old.posterior["eta_v"])
