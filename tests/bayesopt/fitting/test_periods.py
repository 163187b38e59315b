"""Data that are not trading days, through the filters, a fit, its file and its study."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesopt as bo
from bayesopt.models import SV, SVCDEJ, SVCJ, SVJ2, Contagion
from bayesopt.models.likelihoods.catalogue import make_likelihood

QUIET = {"workers": 1, "progress": False}


def on_a_faster_clock(params, speed):
    """The same law of one step, if a year had `speed` times fewer steps: rates and variances are that much smaller."""
    powers = dict.fromkeys(["kappa", "theta", "sigma", "lam", "mu_v", "eta_jv"], 1) | {"rho_j": -1}
    powers |= dict.fromkeys(["kappa_v", "kappa_v_p", "kappa_m", "kappa_m_p", "theta_m", "theta_m_p", "sigma_v"], 1)
    powers |= dict.fromkeys(["sigma_m", "lam0_dn", "lam0_up", "nu_dn", "nu_up", "nu_dn_p", "nu_up_p"], 1)
    return {name: value / speed ** powers.get(name, 0) for name, value in params.items()}


@pytest.mark.parametrize(
    ("model", "filter"),
    [(SVCJ(), "grid"), (SVCJ(), "auxiliary"), (SVJ2(), "gaussian"), (SVJ2(), "auxiliary"), (SVJ2(step="euler"), None)],
)
@pytest.mark.parametrize("periods", [52, 365])
def test_a_year_of_other_periods_is_a_change_of_clock(model, filter, periods):
    params = {name: value for name, value in model.example.items() if name not in ("sigma_vix", "rv_c0", "psi3")}
    same = on_a_faster_clock(params, periods / 252)
    data = model.simulate(params, 60, seed=3, options=False, periods_per_year=periods)
    np.testing.assert_allclose(data.returns, model.simulate(same, 60, seed=3, options=False).returns, atol=1e-9)
    as_days = replace(data, periods_per_year=252)
    expected = model.log_likelihood(same, as_days, filter)
    assert model.log_likelihood(params, data, filter) == pytest.approx(expected, abs=0.05)
    assert abs(model.log_likelihood(params, as_days, filter) - expected) > 0.5


def test_a_weekly_fit_gives_annual_figures_from_its_file(tmp_path):
    params = SV().example | {"sigma": 0.1}
    whole = SV().simulate(params, 420, seed=1, options=False, periods_per_year=52)
    closes = pd.Series(whole.closes, whole.dates)
    model = SV(fixed={name: value for name, value in params.items() if name != "theta"})
    bo.fit(model, bo.load(closes[:400]), tmp_path / "run.h5", method="ml", **QUIET)
    run = bo.read(tmp_path / "run.h5")
    theta = run.summary().loc["theta"]
    assert run.data.periods_per_year == 52 and abs(theta["estimate"] - 0.035) < 3 * theta["se"] < 0.02
    assert run.derived().loc["half_life", "estimate"] == pytest.approx(52 * np.log(2) / params["kappa"])
    study = bo.study(run).update(bo.load(closes[400:]))
    ahead = study.forecast(1, 0.95).iloc[0]
    assert ahead["value_at_risk_95"] == pytest.approx(1.645 * ahead["volatility"] / np.sqrt(52), rel=0.1)
    assert study.residuals()["residual"].std() == pytest.approx(1, abs=0.1)
    with pytest.raises(bo.InputError, match="run's frequency"):
        study.update(bo.MarketData(dates=pd.bdate_range(whole.dates[-1], periods=9), closes=whole.closes[-9:]))


def test_eulers_step_takes_no_more_jumps_than_periods():
    data = SV().simulate(SV().example, 5, options=False, periods_per_year=52)
    with pytest.raises(bo.InputError, match="52 a year"):
        SVCJ().log_likelihood(SVCJ().example | {"lam": 60}, data)


def test_the_kalman_filter_and_the_contagion_model_follow_the_data():
    data = replace(SVCDEJ().simulate(SVCDEJ().example, 2), periods_per_year=365)
    assert make_likelihood(SVCDEJ(), data).settings.dt == 1 / 365
    assert make_likelihood(SVCDEJ(kalman={"dt": 0.01}), data).settings.dt == 0.01
    markets = Contagion(1).simulate(params := Contagion(1).example, 3)
    with pytest.warns(UserWarning, match="dt=1/365"):
        Contagion(1).implied_intensities(params, {"1": replace(markets["1"], periods_per_year=365)})


def test_the_same_call_goes_on_with_files_as_its_release_read_them(tmp_path):
    made = SV().simulate(SV().example, 30, options=False, periods_per_year=365)
    closes, path = pd.Series(made.closes, made.dates), tmp_path / "run.h5"
    then = replace(made, carry=np.full(30, 0.05), periods_per_year=252)
    model = SV(fixed={name: value for name, value in SV().example.items() if name != "theta"})
    bo.fit(model, then, path, draws=2, warmup=2, **QUIET)
    with pytest.warns(UserWarning, match="as an earlier release read them"):
        run = bo.fit(model, bo.load(closes, rates=(0 * closes + 5).rename("DTB3")), path, draws=4, warmup=2, **QUIET)
    assert run.data.periods_per_year == 252 and run.posterior["theta"].shape[1] == 4
    with pytest.raises(bo.InputError, match="different run"):
        bo.fit(model, bo.load(closes, rates=0.04), path, draws=4, warmup=2, **QUIET)
