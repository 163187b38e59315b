"""Maximum likelihood, adjusted quasi-posteriors and warm starts, through `fit`."""

import signal
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayesopt as bo
from bayesopt.estimators.convergence import import_arviz
from bayesopt.models import SV
from bayesopt.models.likelihoods.base import Likelihood
from bayesopt.models.objectives import posterior
from bayesopt.samplers.optimise.long_run import by_cosines

QUIET = {"workers": 1, "progress": False}
TRUTH = np.array([2.0, 0.04, -0.5])
COUNT = 900


class Regression(Likelihood):
    """A quasi-likelihood that is linear in kappa, theta and rho, and takes errors of sd 3 for ones of sd 1."""

    quasi, errors = True, ()
    scales = np.array([0.5, 50.0, 2.0])
    observed = TRUTH + 3 * np.random.default_rng(0).standard_normal((COUNT, 3)) / scales

    def table(self, params, particles, seed):
        return pd.DataFrame({"log_likelihood": self.smooth(params)})

    def value(self, params, particles, seed):
        return self.smooth(params).sum()

    def smooth(self, params):
        return -(((self.observed - [params["kappa"], params["theta"], params["rho"]]) * self.scales) ** 2).sum(1) / 2


@pytest.fixture
def toy_fit(monkeypatch):
    monkeypatch.setattr(posterior, "make_likelihood", lambda model, data, *_: Regression(model, data))
    data = bo.MarketData(dates=pd.bdate_range("2001-01-01", periods=COUNT), closes=100 + np.arange(COUNT) % 2)

    def fit(path=None, priors=None, **settings):
        return bo.fit(SV(priors, fixed={"sigma": 0.3, "eta_s": 0.0}), data, path, **QUIET | settings)

    return fit


@pytest.fixture
def sandwich():
    return by_cosines(Regression.observed.T)[0] / COUNT**2


@pytest.fixture
def ctrl_c_at(at_step):
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda step: at_step(lambda: signal.raise_signal(signal.SIGINT), step)
    signal.signal(signal.SIGINT, earlier)


def test_the_estimate_ignores_the_priors_and_has_the_sandwich_of_the_parameters(toy_fit, sandwich, tmp_path):
    toy_fit(tmp_path / "run.h5", {"theta": "lognormal(-5, 0.5)"}, method="ml")
    run, errors = bo.read(tmp_path / "run.h5"), np.sqrt(sandwich.diagonal())
    np.testing.assert_allclose(run.summary()["estimate"][:3] / errors, Regression.observed.mean(0) / errors, atol=1e-3)
    np.testing.assert_allclose((run.estimate.covariance - sandwich) / np.outer(errors, errors), 0, atol=0.01)
    assert run.converged and run.finished and not run.warnings and "quasi-maximum likelihood" in run.verdict
    with pytest.raises(bo.InputError, match="setting of MCMC"):
        bo.resume(tmp_path / "run.h5", draws=5)


@pytest.mark.parametrize(("name", "low", "high", "bound"), [("rho", -0.2, 1, -0.2), ("theta", 0, 0.03, 0.03)])
def test_an_estimate_on_a_bound_is_named_and_has_no_standard_error(name, low, high, bound, toy_fit):
    run = toy_fit(priors={name: f"uniform({low}, {high})"}, method="ml")
    table = run.summary()
    assert run.estimate.on_bound == (name,) and table.index[table["se"].isna()].tolist() == [name]
    assert table.loc[name, "estimate"] == pytest.approx(bound, abs=1e-5)
    assert table.loc["kappa", "estimate"] == pytest.approx(Regression.observed[:, 0].mean(), abs=1e-3)
    assert "on bound" in str(run) and run.warnings[0].startswith(f"{name} is on the bound {bound:g}")
    assert toy_fit(method="ml", start=run).estimate.on_bound == ()


@pytest.mark.parametrize("gap", [-0.02, 1e-4])
def test_a_bound_at_or_beside_the_estimate_leaves_the_others_errors_whole(gap, toy_fit, sandwich, monkeypatch):
    """The data pin kappa + 40 rho, so holding rho would give kappa a tenth of its error."""
    mixing, smooth = np.array([[1, 0, 40], [0, 1, 0], [0, 0, 1]]), Regression.smooth
    rho = Regression.observed[:, 2].mean()
    monkeypatch.setattr(
        Regression, "smooth", lambda self, p: smooth(self, p | {"kappa": p["kappa"] + 40 * (p["rho"] - rho)})
    )
    run = toy_fit(priors={"rho": f"uniform({rho - gap}, 1)"}, method="ml")
    free = np.linalg.solve(mixing, np.linalg.solve(mixing, sandwich).T)
    assert run.summary().loc["kappa", "se"] == pytest.approx(np.sqrt(free[0, 0]), rel=0.01)
    assert np.sqrt(sandwich[0, 0]) < 0.2 * np.sqrt(free[0, 0])
    assert gap > 0 or "allow for a true value inside the range" in run.warnings[0]


def test_a_loosely_held_parameter_keeps_its_error_when_another_is_on_a_bound(toy_fit, sandwich):
    (kappa, _, rho), error = Regression.observed.mean(axis=0), np.sqrt(sandwich[0, 0])
    priors = {"kappa": f"uniform({kappa - error / 9}, {kappa + error / 3})", "rho": f"uniform({rho + 0.02}, 1)"}
    assert toy_fit(priors=priors, method="ml").summary().loc["kappa", "se"] == pytest.approx(error, rel=0.01)


def test_a_start_on_a_bound_does_not_stay_there(toy_fit):
    run = toy_fit(priors={"rho": "uniform(-0.9, 0.9)"}, method="ml", start={"kappa": 2, "theta": 0.04, "rho": -0.9})
    assert run.estimate.values["rho"] == pytest.approx(Regression.observed[:, 2].mean(), abs=1e-3)


def test_a_quasi_posterior_says_so_and_holds_adjusted_draws(toy_fit, sandwich, tmp_path):
    path, priors = tmp_path / "run.h5", {"kappa": "uniform(0, 20)", "theta": "uniform(0, 1)"}
    toy_fit(path, priors, draws=100, warmup=100)
    bo.resume(path, draws=400, **QUIET)
    run = bo.read(path)
    # An sd from an ESS of 1,000 is good to 2.2%, and the adjustment doubles that.
    np.testing.assert_allclose(run.summary()["sd"][:3], 1 / Regression.scales / np.sqrt(COUNT), rtol=3 * 0.022)
    np.testing.assert_allclose(run.summary(adjusted=True)["sd"][:3], np.sqrt(sandwich.diagonal()), rtol=3 * 0.045)
    assert "raw posterior above is too narrow" in str(run) and "sandwich-adjusted" in str(run)
    assert import_arviz().from_netcdf(path).adjusted_posterior["rho"].shape == (10, 400)


def test_an_ordinary_posterior_has_no_adjusted_draws(finished_file):
    with pytest.raises(bo.InputError, match="no adjusted draws"):
        bo.read(finished_file).summary(adjusted=True)


def test_a_particle_maximum_matches_the_grid_filters_and_resumes(ctrl_c_at, contents, tmp_path):
    data = SV().simulate(SV().example, days=200, seed=1, options=False)
    model, names = SV(fixed={"kappa": 2.0, "rho": -0.9, "eta_s": 2.5}), ("theta", "sigma")

    def loss(logs):
        return -model.log_likelihood(dict(zip(names, np.exp(logs), strict=True)), data, filter="grid")

    best = optimize.minimize(loss, np.log([0.035, 0.38]), method="Nelder-Mead", options={"xatol": 0.01, "fatol": 1e-3})
    estimate = bo.fit(model, data, tmp_path / "unbroken.h5", method="ml", **QUIET).estimate
    exact = -loss(np.log([estimate.values[name] for name in names]))
    assert exact > -best.fun - 0.02
    assert estimate.objective == pytest.approx(exact, abs=3.5 * estimate.objective_se)
    for step in (4, 4, 4):
        ctrl_c_at(step)
        with pytest.raises(KeyboardInterrupt):
            bo.fit(model, data, tmp_path / "run.h5", method="ml", **QUIET)
    assert "No estimate yet" in str(bo.read(tmp_path / "run.h5"))
    ctrl_c_at(0)
    bo.resume(tmp_path / "run.h5", workers=2)
    assert contents(tmp_path / "run.h5") == contents(tmp_path / "unbroken.h5")


def test_a_warm_start_resumes_without_the_old_run(quick_fit, run_file, returns, ctrl_c_at, contents, tmp_path):
    later = replace(returns, dates=returns.dates[2:], closes=returns.closes[2:], states={})
    old = bo.read(run_file)
    warm = quick_fit(tmp_path / "unbroken.h5", data=later, start=old, draws=3)
    assert warm.settings["start"] == pytest.approx(old.summary()["mean"].to_dict())
    ctrl_c_at(1)
    with pytest.raises(KeyboardInterrupt):
        quick_fit(tmp_path / "warm.h5", data=later, start=run_file, draws=3)
    run_file.unlink()
    bo.resume(tmp_path / "warm.h5", **QUIET)
    assert contents(tmp_path / "warm.h5") == contents(tmp_path / "unbroken.h5")


def test_a_warm_start_shortens_the_search(toy_fit):
    cold = toy_fit(draws=20, warmup=0)
    searches = [run.diagnostics["evaluations"]["search"] for run in (cold, toy_fit(draws=1, warmup=0, start=cold))]
    assert searches[1] < 0.6 * searches[0]


def test_a_warm_start_guesses_what_the_old_run_lacks(toy_fit):
    run = toy_fit(method="ml", start={"rho": -0.4, "sigma_c": 1.0})
    assert run.settings["start"] == {"rho": -0.4}
    assert run.estimate.objective == pytest.approx(toy_fit(method="ml").estimate.objective, abs=1e-4)


@pytest.mark.slow
def test_a_weak_sample_near_a_bound_comes_to_rest_at_the_grid_filters_height():
    data = SV().simulate(SV().example, days=500, seed=10, options=False)
    by_particles, by_grid = (bo.fit(SV(), data, method="ml", filter=each, **QUIET) for each in ("auxiliary", "grid"))
    assert by_particles.converged
    assert SV().log_likelihood(by_particles.estimate.values, data, filter="grid") > by_grid.estimate.objective - 0.15
