"""A short simulation-based calibration, with the functions of the long one."""

import runpy
from pathlib import Path

import pandas as pd
import pytest

import bayesopt as bo
from bayesopt.models import SV
from bayesopt.models.objectives import posterior

RUNS = Path(__file__).parents[3] / "runs"
PRIORS = {"theta": "uniform(0.02, 0.08)", "sigma": "uniform(0.2, 0.6)", "sigma_c": "uniform(2, 4)"}
FIXED = {"kappa": 4.0, "rho": -0.7, "eta_s": 2.0, "eta_v": 1.0}


@pytest.mark.slow
@pytest.mark.parametrize(("weight", "replications", "calibrated"), [(1, 40, True), ("daily", 20, False)])
def test_ranks_are_uniform_under_the_true_likelihood_only(weight, replications, calibrated, monkeypatch):
    monkeypatch.syspath_prepend(RUNS)
    monkeypatch.setattr(posterior, "_REACHES", None)  # these have one mode, and a survey would double the time
    study, model, results = runpy.run_path(str(RUNS / "calibration.py")), SV(PRIORS, FIXED, option_weight=weight), []
    for seed in range(replications):
        truth, data = study["draw_with_data"](model, options=True, days=15, seed=seed)
        run = bo.fit(model, data, seed=seed, chains=4, warmup=50, draws=50, workers=1, progress=False)
        results.append(study["ranks_in"](run, truth))
    p_values = study["summary"](pd.DataFrame(results), pd.DataFrame()).filter(like="p (")
    assert (p_values.min(axis=None) > 0.01 / p_values.size) == calibrated
