"""Spanning about a model: exact prices must give its own function back, however coarse their strikes."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.models import SVCDEJ
from bayesopt.models.filters.kalman.mirror import mirror_image, span_about
from bayesopt.models.likelihoods.kalman import KalmanLikelihood

MODEL = SVCDEJ(kalman={"tenors": [10]})
CALM = MODEL.example | {"vbar": 0.003, "sigma": 0.15}
TRANSFORM = partial(MODEL.transform, CALM)


def misses(error, days):
    """Of the plain and of the mirrored log function at u = 15, by slice."""
    data = MODEL.simulate(CALM | {"sigma_kappa": error}, days, seed=1, maturities=[10])
    likelihood, states = KalmanLikelihood(MODEL, data), data.states["v"][:, None]
    chains, plain = likelihood.measurements.chains, likelihood.measurements.spanned
    constant, loadings = TRANSFORM(np.array([15j]), chains.maturity[0])
    exact = constant + loadings[0, 0] * states[chains.day, 0]
    mirrored = span_about(chains, likelihood.settings, TRANSFORM, states)
    return [each.log_function[:, -1] - exact for each in (plain, mirrored)]


def test_exact_prices_give_the_exact_function():
    plain, mirrored = misses(1e-12, 10)
    assert np.abs(mirrored).max() < 1e-7 < 1e-5 < np.abs(plain).min()


def test_noisy_prices_give_it_on_average():
    plain, mirrored = (each.real.mean() / each.real.std() * np.sqrt(len(each)) for each in misses(0.02, 300))
    assert abs(mirrored) < 3 < abs(plain)


@pytest.mark.parametrize("factor", [1e-3, 0.3, 3.0, 1e3])
def test_any_quote_has_an_image_on_the_other_side(factor):
    data = MODEL.simulate(CALM | {"sigma_kappa": 1e-12}, 2, maturities=[10])
    exact = KalmanLikelihood(MODEL, data).measurements.chains
    image = mirror_image(replace(exact, variance=factor * exact.variance), TRANSFORM, data.states["v"][exact.day, None])
    assert (np.sign(image.variance - exact.variance) == np.sign(1 - factor)).all()


def test_a_fit_loses_the_bias_that_the_papers_estimator_has():
    held = {name: value for name, value in CALM.items() if name not in ("delta", "sigma_kappa")}
    data = MODEL.simulate(CALM, 200, seed=1, maturities=[10])
    errors = []
    for rounds in (0, 2):
        model = SVCDEJ(fixed=held, kalman={"tenors": [10], "debias": rounds})
        run = bo.fit(model, data, method="ml", start=CALM, workers=1, progress=False)
        errors.append((run.estimate.values["delta"] - CALM["delta"]) / run.summary().loc["delta", "se"])
        assert model.log_likelihood(run.estimate.values, data) == pytest.approx(run.estimate.objective)
    assert abs(errors[1]) < 3 < abs(errors[0])


def test_sigma_kappa_measures_the_quotes_errors_although_the_wings_are_set_high(monkeypatch):
    truth = MODEL.example
    data, held = MODEL.simulate(truth, 200, seed=1), {name: truth[name] for name in truth if name != "sigma_kappa"}
    errors = []
    for _ in ("scaled", "unscaled"):
        run = bo.fit(SVCDEJ(fixed=held), data, method="ml", workers=1, progress=False)
        estimate, error = run.summary().loc["sigma_kappa", ["estimate", "se"]]
        errors.append((estimate - truth["sigma_kappa"]) / error)
        monkeypatch.setattr("bayesopt.models.filters.kalman.mirror._SCALES", (1, 1))
    assert abs(errors[0]) < 3 < abs(errors[1])


def test_a_model_that_cannot_price_the_quotes_keeps_its_estimate_and_says_so(monkeypatch):
    monkeypatch.setattr("bayesopt.models.filters.kalman.mirror.call_values", lambda _, __, k, *___: np.nan * k)
    data = MODEL.simulate(CALM, 20, maturities=[10])
    held = {name: value for name, value in CALM.items() if name != "delta"}
    fit = partial(bo.fit, data=data, method="ml", start=CALM, workers=1, progress=False)
    failed, plain = (fit(SVCDEJ(fixed=held, kalman={"debias": rounds})) for rounds in (2, 0))
    assert failed.estimate.values == plain.estimate.values
    (added,) = set(failed.warnings) - set(plain.warnings)
    assert added.startswith("The bias of spanning stays")
