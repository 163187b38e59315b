from dataclasses import replace

import numpy as np
import pytest

from bayesopt.models import SV, SVCJ

from .test_filters import history, z_score

PARAMS = {"kappa": 5.0, "theta": 0.05, "sigma": 0.6, "rho": -0.5}
SEEDS = 16


def assert_agrees_with_the_grid(model, params, data):
    exact = model.filter(params, data, "grid")
    reports = [model.filter(params, data, "tempered", 500, seed) for seed in range(SEEDS)]
    estimates = [report["log_likelihood"].sum() for report in reports]
    assert abs(z_score(estimates, exact["log_likelihood"].sum())) < 4
    assert np.std(estimates) < 0.5  # or noise alone would pass
    errors = np.array([(report - exact)["variance"].iloc[-1] for report in reports])
    assert abs(errors.mean()) < 4 * errors.std(ddof=1) / np.sqrt(SEEDS)


@pytest.mark.parametrize(
    ("model", "changes", "days", "crash"),
    [
        pytest.param(SV(), {}, 80, [-0.2, 0.05], id="beyond the memory"),
        pytest.param(SV(), {}, 30, [-0.2, 0.05], id="within the memory"),
        pytest.param(SV(), {}, 4, [-0.2, 0.05], id="pulling the first variance"),
        pytest.param(SV(), {}, 30, [-0.08, 0.05, -0.1, 0.09, -0.13], id="a run of crashes"),
        pytest.param(SV(floor=True), {"v_floor": 0.005}, 30, [-0.2, 0.05], id="floor", marks=pytest.mark.slow),
        pytest.param(SVCJ(), {"mu_s": 0.0, "sigma_s": 0.005, "mu_v": 0.002}, 30, [-0.2, 0.05], id="small jumps"),
    ],
)
def test_a_crash_after_calm_days(model, changes, days, crash):
    calm = 0.01 * np.random.default_rng(0).standard_normal(days)
    assert_agrees_with_the_grid(model, model.example | PARAMS | changes, history(np.append(calm, crash)))


def test_a_crash_pulls_against_earlier_quotes():
    params = SV().example | PARAMS | {"sigma_c": 20.0}
    data = SV().simulate(params, days=30, seed=0, maturities=[60])
    closes, quotes = np.append(data.closes[:-1], 0.8 * data.closes[-2]), data.quotes
    crashed = replace(data, closes=closes, quotes=quotes[quotes["date"] < data.dates[-1]])
    assert_agrees_with_the_grid(SV(), params, crashed)
