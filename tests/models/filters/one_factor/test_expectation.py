"""Slopes by Fisher's identity, against differences of the likelihood on a fine grid."""

import pickle
from functools import partial

import numpy as np
import pytest

from bayesopt.models import SV, SVCJ, SVJR
from bayesopt.models.filters.one_factor import expectation
from bayesopt.models.filters.one_factor.grid import grid_filter
from bayesopt.models.filters.one_factor.nodes import Resolution
from bayesopt.models.filters.result import INCREMENT
from bayesopt.models.objectives.posterior import Posterior
from bayesopt.parallel.remote_target import PortableTarget
from bayesopt.samplers.core.batching import run_together
from bayesopt.samplers.core.smooth import Forgiving, smooth_log_density
from bayesopt.samplers.optimise import quasi_newton

TINY_JUMPS = {"lam": 60.0, "mu_s": -0.002, "sigma_s": 0.002, "mu_v": 0.001, "eta_js": 0.0, "eta_jv": 0.0}


def posterior_and_truth(model, changes=(), options=True):
    params = model.example | dict(changes)
    posterior = Posterior(model, model.simulate(params, days=420, seed=1, options=options, maturities=[35, 182]))
    return posterior, posterior.position(params)


def scores(terms_at, position):
    return np.array([terms_at(position + shift) - terms_at(position - shift) for shift in 1e-6 * np.eye(len(position))])


def miss(posterior, position, tangent):
    """What a Newton step by the tangent's slope would lose, in log-density."""
    likelihood, fine = posterior.likelihood, Resolution(spacing=0.9, depth=40, headroom=2)
    exact_terms = partial(
        posterior.terms_by, lambda params: grid_filter(*likelihood._inputs(params), fine)[:, INCREMENT]
    )
    exact, found = scores(exact_terms, position), scores(partial(posterior.tangent_terms, tangent), position)
    gap = (found - exact).sum(axis=1)
    return gap @ np.linalg.solve(exact @ exact.T + 4e-12 * np.eye(len(gap)), gap) / 2


@pytest.mark.parametrize(
    ("model", "changes", "options"),
    [
        (SV(), {}, False),
        (SV(option_weight=1), {"sigma_c": 0.5}, True),
        (SVJR(), {}, True),
        (SVCJ(), {}, False),
        (SVCJ(), TINY_JUMPS, True),
        (SVCJ(floor=True), {"rho": -0.98}, True),
    ],
)
def test_the_tangent_has_the_slope_of_the_smooth_density(model, changes, options):
    posterior, truth = posterior_and_truth(model, changes, options)
    assert miss(posterior, truth, posterior.tangent(truth)) < quasi_newton.TOLERANCE


def test_a_tangent_without_the_jumps_sizes_has_not():
    posterior, truth = posterior_and_truth(SVCJ(), TINY_JUMPS)
    tangent = posterior.tangent(truth)
    tangent.expectation.moments[expectation.SIZE :] = 0.0
    assert miss(posterior, truth, tangent) > 100 * quasi_newton.TOLERANCE


def test_a_climb_by_tangents_ends_as_high_wherever_its_jobs_run():
    posterior, truth = posterior_and_truth(SV())

    def top(target, map=map):
        spread = np.full(len(truth), 0.5)
        climb = quasi_newton.Climb.at(truth + 0.2, smooth_log_density(target, truth + 0.2), spread)
        while not climb.finished:
            (climb,), _ = run_together([quasi_newton.step(target, climb, spread)], map)
        return climb.log_density

    portable = Forgiving(PortableTarget(posterior))
    assert portable.has_tangent
    by_tangents = top(posterior)
    assert top(portable, lambda function, jobs: pickle.loads(pickle.dumps(list(map(function, jobs))))) == by_tangents
    posterior.has_tangent = False
    assert by_tangents == pytest.approx(top(posterior), abs=3 * quasi_newton.TOLERANCE)
