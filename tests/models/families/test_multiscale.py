from dataclasses import replace

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.models import SV, Multiscale
from bayesopt.models.core.market_data import no_quotes
from bayesopt.models.objectives.posterior import Posterior

MODEL = Multiscale()


def test_three_like_factors_without_jumps_are_hestons_one():
    heston, shares = {"kappa": 3.0, "theta": 0.04, "sigma": 0.5, "rho": -0.7}, {"fast": 0.2, "medium": 0.5, "slow": 0.3}
    params = {f"{name}_{factor}": value for name, value in heston.items() for factor in shares}
    params |= {f"theta_{factor}": share * heston["theta"] for factor, share in shares.items()}
    params = MODEL.example | params | {"lam_fast": 0.0, "lam_slow": 0.0, "v_floor": 0.005}
    terms = {"forward": 100.0, "strike": [80, 100, 115], "maturity": [[0.05], [1.0]]}
    ours = MODEL.price(params, {factor: 0.03 * share for factor, share in shares.items()}, **terms)
    np.testing.assert_allclose(ours, SV(floor=True).price(heston | {"v_floor": 0.005}, {"v": 0.03}, **terms), atol=1e-5)


@pytest.mark.parametrize("source", ["returns", "options", "vix", "realized", "vix_options"])
def test_each_measurement_alone_tells_the_level_of_the_variance(source):
    whole = MODEL.simulate(MODEL.example, days=80, seed=1, maturities=[30, 200])
    absent = {"returns": {"gaps": np.ones(80, bool)}, "options": {"quotes": no_quotes()}, "vix": {"vix": None}}
    absent |= {"realized": {"realized": None}, "vix_options": {"vix_quotes": no_quotes()}}
    data = replace(whole, **{key: value for name in absent.keys() - {source} for key, value in absent[name].items()})
    truth, wrong = (MODEL.log_likelihood(MODEL.example | {"v_floor": v}, data, particles=256) for v in (0.002, 0.08))
    assert data.sources == (source,) and truth > wrong + 10
    posterior = Posterior(MODEL, data)
    assert np.isfinite(posterior.smooth_terms(posterior.start(np.random.default_rng(0))).sum())


@pytest.mark.parametrize("step", [None, "euler"])
def test_a_run_keeps_its_step(step, tmp_path):
    model = Multiscale(fixed={name: value for name, value in MODEL.example.items() if name != "eta_y"}, step=step)
    data = MODEL.simulate(MODEL.example, days=10, options=False)
    bo.fit(model, data, tmp_path / "run.h5", method="ml", filter="gaussian", progress=False)
    assert bo.read(tmp_path / "run.h5").model.step == (step or "positive")
