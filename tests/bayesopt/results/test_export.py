"""A run for ArviZ: each group against something independent, and ArviZ's own functions on it."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import stats

import bayesopt as bo
from bayesopt.cli import main
from bayesopt.estimators.convergence import import_arviz
from bayesopt.models import SV, SVJ, SVJR
from bayesopt.models.likelihoods.replicas import Replicas

pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape parameter")


@pytest.fixture(scope="module")
def run(run_at, tmp_path_factory):
    model = SV(option_weight=1)
    data = model.simulate(model.example, 25, seed=1, maturities=[60])
    return run_at(model, model.example, data, spread=0.01, path=tmp_path_factory.mktemp("export") / "run.h5")


@pytest.fixture(scope="module")
def idata(run):
    return run.to_arviz(60, workers=1)


def test_each_draw_has_its_own_likelihood_derived_quantities_and_path(run, idata):
    draw = idata.posterior.isel(chain=2, draw=3)
    params = {name: float(draw[name]) for name in run.posterior}
    exact = run.model.filter(params, run.data, filter="grid")["log_likelihood"]
    np.testing.assert_allclose(idata.log_likelihood["day"][2, 3], exact, atol=0.01)
    assert abs(idata.log_likelihood["day"][0, 0] - exact).max() > 0.05  # so the wrong draw would fail
    assert float(draw["reversion_q"]) == pytest.approx(params["kappa"] - params["eta_v"])
    paths = idata.posterior["v"]
    assert (abs(paths.mean(["chain", "draw"]) - run.data.states["v"]) < 4.5 * paths.std(["chain", "draw"])).all()
    np.testing.assert_allclose(idata.posterior["volatility"] ** 2, paths)


def test_the_prior_is_the_models(run, idata):
    for name, prior in run.model.priors.items():
        assert stats.kstest(idata.prior[name].values.ravel(), prior.cdf).pvalue > 1e-3
    assert stats.kstest(idata.posterior["kappa"].values.ravel(), run.model.priors["kappa"].cdf).pvalue < 1e-3


@pytest.mark.parametrize("errors", ["relative", "vega"])
def test_the_data_rank_uniformly_among_their_replicas(errors):
    model = SVJ(option_errors=errors)
    params = model.example | {"sigma_c": 0.01, "vix_share": 0.04}
    data, rng = model.simulate(params, 120, seed=1, maturities=[40]), np.random.default_rng(0)
    observed = {"returns": data.returns, "vix": data.vix, "realized": data.realized}
    observed |= {"options": data.quotes["price"].to_numpy(), "vix_options": data.vix_quotes["price"].to_numpy()}
    replicas, states = Replicas(model, data), data.states["v"][:, None]

    def p_values(params):
        draws = [replicas.draw(params, states, rng) for _ in range(19)]
        below = {
            name: sum(each[name] < values for each in draws)[np.isfinite(values)] for name, values in observed.items()
        }
        return {name: stats.chisquare(np.bincount(ranks // 4, minlength=5)).pvalue for name, ranks in below.items()}

    assert min(p_values(params).values()) > 1e-3
    wide = {"sigma_c": 0.03, "phi3": -4.0, "psi3": -4.0, "sigma_vix": 0.01, "rv_c0": 2.0}
    assert sum(p < 1e-3 for p in p_values(params | wide).values()) == 4


def test_arviz_takes_it(run, idata, run_at):
    import matplotlib.pyplot as plt

    az, model = import_arviz(), SVJR(option_weight=1)
    rival = run_at(model, model.example | {"sigma_c": 9.0}, run.data, spread=0.01).to_arviz(60, workers=1)
    assert list(az.compare({"wide": rival, "true": idata}).index) == ["true", "wide"]
    assert {"kappa", "half_life"} <= set(az.summary(idata, var_names=["kappa", "half_life"]).index)
    assert "jump" in rival.posterior and "jump" not in idata.posterior
    if az.__version__.startswith("0."):
        assert len(az.plot_ppc(idata, num_pp_samples=2)) == 2
        assert az.plot_dist_comparison(idata, var_names=["rho"]).size == 3
    else:
        assert set(az.plot_ppc_dist(idata, num_samples=2).viz["plot"]) == {"returns", "price"}
        assert "rho" in az.plot_prior_posterior(idata, var_names=["rho"]).viz["plot"]
    plt.close("all")


def test_dates_without_data_are_no_observations(run_at, returns):
    data = replace(returns, gaps=np.arange(40) == 7)
    idata = run_at(SV(), SV().example, data, spread=0.01).to_arviz(4)
    assert idata.log_likelihood.sizes["date"] == idata.observed_data.sizes["return_date"] == 39
    assert np.isfinite(idata.posterior_predictive["returns"]).all()


def test_the_command_writes_the_same_and_loses_no_file(run, idata):
    def export(*flags):
        return CliRunner().invoke(main, ["export", str(run.path), "--draws", "60", *flags], catch_exceptions=False)

    assert export().exit_code == 0
    stored = import_arviz().from_netcdf(run.path.with_suffix(".nc"))
    for group, name in (("posterior", "v"), ("posterior_predictive", "price"), ("log_likelihood", "day")):
        np.testing.assert_array_equal(stored[group][name], idata[group][name])
    assert "left alone" in export().output
    assert "the run itself" in export("--out", str(run.path), "--overwrite").output


def test_refusals(run, run_at):
    with pytest.raises(bo.InputError, match="Fit by MCMC"):
        run_at(run.model, run.model.example, run.data).to_arviz()
    with pytest.raises(bo.InputError, match="draws"):
        run.to_arviz(10**9)
