"""A verdict of convergence is right, or is withheld. The quick part of runs/hard_targets.py."""

import math
import runpy
from pathlib import Path

import numpy as np
import pytest

import bayesopt as bo
from bayesopt.estimators.convergence import diagnose_run
from bayesopt.fitting.function_target import FunctionTarget
from bayesopt.models import SV
from bayesopt.models.core.parameters import Parameter
from bayesopt.models.core.priors import Uniform
from bayesopt.runfile.record import FoundMode, Goal, Snapshot, Trace

QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def suite():
    return runpy.run_path(str(Path(__file__).parents[3] / "runs" / "hard_targets.py"))


@pytest.mark.parametrize(
    "name",
    [
        "spike 5",
        "from a needle 4",
        "t(5) and normal 2",
        "Cauchy 1",
        "banana 2",
        pytest.param("eight schools", marks=pytest.mark.slow),
    ],
)
def test_a_hard_target_converges_on_its_known_answers(suite, name):
    found = suite["trial"](name, seed=1)
    assert found["converged"] and found["error"] < suite["LIMIT"]


def test_the_suite_catches_a_sampler_that_looks_for_no_other_mode(suite, monkeypatch):
    monkeypatch.setattr(FunctionTarget, "reaches", None, raising=False)
    found = suite["trial"]("from the lesser 10", seed=1)
    assert found["converged"] and found["error"] > suite["LIMIT"]


def three_hills(x):
    terms = [math.log(weight) - np.sum((x - place) ** 2) / 2 for weight, place in [(0.7, -5), (0.3, 5), (1e-12, 20)]]
    return np.logaddexp.reduce(terms)


def test_every_mode_is_listed_and_shown():
    draws = bo.sample(three_hills, [0.0], names=["x"])
    assert draws.converged and list(draws.modes) == ["weight", "log_density", "x"]
    np.testing.assert_allclose(draws.modes["x"], [-5, 5, 20], atol=0.1)
    assert draws.modes["weight"][1] == pytest.approx((draws.posterior["x"] > 0).mean(), abs=1e-3)
    assert draws.modes["weight"][2] == pytest.approx(1e-12, rel=0.2, abs=0)
    assert "The density has 3 modes" in str(draws)
    alone = bo.sample(lambda x: -(x**2), 0.0, draws=5)
    assert list(alone.modes["weight"]) == [1] and "modes" not in str(alone)


@pytest.mark.parametrize("bounds", [(-1e15, 1e15), (-1e30, 1e30), (-1e16, None), (0, 1e300)])
def test_very_wide_bounds_do_not_round_the_draws(bounds):
    draws = bo.sample(lambda x: -(((x - 1) / 0.1) ** 2) / 2, 1.0, bounds=[bounds])
    x, size = draws.posterior["x0"], draws.summary()["ess_tail"].min()
    assert abs(x.std() / 0.1 - 1) < 4 / math.sqrt(2 * size) and len(np.unique(x)) > x.size / 2


def test_a_far_bound_is_still_a_wall():
    seen = []
    bo.sample(lambda x: seen.append(x) or -math.log1p(x * x), 0.0, bounds=[(-1e6, 1e6)], draws=300)
    assert 1e3 < np.abs(seen).max() < 1e6


def judged(modes=(), **stats):
    kept = Trace({"x": np.random.default_rng(0).standard_normal((10, 600))}, stats)
    modes = tuple(FoundMode({"x": 0.0}, 0.0, weight) for weight in modes)
    return diagnose_run(Snapshot(goal=Goal(600, until_converged=True), names=("x",), kept=kept, modes=modes))


def test_chains_that_disagree_on_the_weights_have_not_converged():
    chances = np.random.default_rng(1).random((10, 600))

    def with_shares(first, second):
        return judged([0.7, 0.3], mode=(chances < np.repeat([first, second], 5)[:, None]).astype(np.int8))

    assert with_shares(0.3, 0.3).converged
    assert "weight of mode 0 is unsettled" in with_shares(0.2, 0.45).problems[0] and not with_shares(0.2, 0.45).hopeless
    assert (
        "disagree on the weight of mode 0: 0% to 100%" in with_shares(0, 1).problems[0] and with_shares(0, 1).hopeless
    )
    assert with_shares(0, 0.002).problems == ["The chains miss mode 1, which holds about 30% of the mass."]


@pytest.mark.parametrize(("shape", "converged"), [(0.4, True), (1.0, False)])
def test_importance_weights_with_a_long_tail_withhold_the_verdict(shape, converged):
    log_weights = shape * np.random.default_rng(1).standard_exponential((10, 600))
    log_weights[:, ::10] = np.nan
    assert judged(log_weight=log_weights).converged == converged


class Mirrored(SV):
    """Only the size of `root` counts, so its posterior has two equal modes."""

    parameters = (*(p for p in SV.parameters if p.name != "theta"), Parameter("root", Uniform(-12, 12), 10.2))

    def transition(self, params):
        return super().transition({**params, "theta": (abs(params["root"]) - 10) ** 2})

    def joint_constraint(self, params):
        return "Too calm." if abs(params["root"]) < 10.02 else None

    def start_values(self, data, rng):
        return {"root": rng.choice([-1, 1]) * rng.uniform(10.1, 10.4)}


@pytest.fixture(scope="module")
def mirrored():
    return Mirrored(fixed={"kappa": 20.0, "sigma": 0.3, "rho": -0.5, "eta_s": 0.0})


@pytest.mark.slow
def test_a_fit_keeps_both_modes_in_its_file_summary_report_and_warm_start(mirrored, returns, tmp_path):
    bo.fit(mirrored, returns, tmp_path / "run.h5", particles=32, **QUIET)
    run = bo.read(tmp_path / "run.h5", mirrored)
    assert run.converged and run.modes["root"].sum() == pytest.approx(0, abs=0.01)
    assert run.modes["weight"].to_numpy() == pytest.approx([0.5, 0.5], abs=4 * 0.5 / math.sqrt(400))
    assert "The density has 2 modes" in str(run) and "2 modes each hold" in run.warnings[-1]
    assert "The density has 2 modes" in bo.report(run, draws=2).read_text()
    again = bo.fit(mirrored, returns, start=run, draws=1, warmup=0, particles=32, **QUIET)
    assert len(again.modes) == 2


def test_a_sampler_that_cannot_reach_a_mode_gives_up_early(mirrored, returns):
    with pytest.warns(bo.ConvergenceWarning, match="More draws will not join the modes"):
        run = bo.fit(mirrored, returns, sampler="paper", chains=2, particles=32, **QUIET)
    assert run.finished and not run.converged and run.posterior["root"].shape == (2, 500)


def test_a_run_without_a_survey_lists_its_highest_draw(run_at, returns):
    run = run_at(SV(), SV().example, returns, spread=0.01)
    assert list(run.modes["weight"]) == [1] and run.modes["kappa"][0] == run.posterior["kappa"].max()
    assert run_at(SV(), SV().example, returns).modes.empty
