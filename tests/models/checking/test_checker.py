"""Every shipped model passes, and every check fails on a model that is wrong in its own way."""

from dataclasses import replace

import numpy as np
import pytest

from bayesopt import InputError
from bayesopt.models import SV, SVJR, Dynamics, Factor, Jump, Model, Parameter, Uniform
from bayesopt.models.checking import checker
from bayesopt.models.checking.checker import check_model
from bayesopt.models.families.catalogue import MODELS


class Bates(Model):
    parameters = (Parameter("kappa", Uniform(0, 20), 4.0), Parameter("lam", Uniform(0, 20), 3.0))

    def dynamics(self, params, neutral):
        (v,) = self.factors
        return Dynamics({"v": Factor(params["kappa"] * (0.04 - v), 0.3, -0.7)}, v, [Jump(params["lam"], -0.03, 0.03)])


def changed(change):
    """Bates with the fields `change(law, v, neutral)` replaced."""

    class Wrong(Bates):
        def dynamics(self, params, neutral):
            law = super().dynamics(params, neutral)
            return replace(law, **change(law, *self.factors, neutral))

    return Wrong()


def factor(law, **fields):
    return {"factors": {"v": replace(law.factors["v"], **fields)}}


@pytest.fixture
def without_simulations(monkeypatch):
    for name in ("_prices", "_simulator", "_filter"):
        monkeypatch.setattr(checker, name, lambda *_: checker.Check(None, ""))


@pytest.mark.parametrize(
    "name",
    [
        # Two are special cases of SVJ3, and the mixture filter's tests check the third.
        pytest.param(name, marks=[pytest.mark.slow] * (name in ("svj", "svj2", "hawkes")))
        for name, kind in MODELS.items()
        if kind.default_filter == "auxiliary"
    ],
)
def test_shipped_models_pass(name):
    checks = check_model(MODELS[name]())
    assert checks.passed, checks
    assert all(checks[each].passed for each in ("martingale", "prices", "simulator", "filter"))


@pytest.mark.usefixtures("without_simulations")
@pytest.mark.parametrize(
    ("check", "words", "change"),
    [
        ("definition", "`states` is", lambda law, v, q: {"factors": {"w": law.factors["v"]}}),
        ("definition", "not affine", lambda law, v, q: {"variance": v * v}),
        ("definition", "only be added", lambda law, v, q: {"variance": v**0.5}),
        ("definition", "below 1", lambda law, v, q: {"jumps": [Jump(1.0, tail=2.0)]}),
        ("parameters", "lam changes nothing", lambda law, v, q: {"jumps": []}),
        ("admissible", "intensity of jump 2", lambda law, v, q: {"jumps": [*law.jumps, Jump(1 - v, 0.01)]}),
        ("admissible", "lowers a factor", lambda law, v, q: {"jumps": [*law.jumps, Jump(1, moves={"v": -0.01})]}),
        ("admissible", "negative inflow", lambda law, v, q: factor(law, drift=law.factors["v"].drift - q * 1.0)),
        ("admissible", "positive terms", lambda law, v, q: {"variance": 0.1 - v}),
        ("admissible", "no correlation", lambda law, v, q: factor(law, rho=-1.2)),
        ("admissible", "no effect", lambda law, v, q: {"variance": 0.04}),
        ("measures", "volatility differs", lambda law, v, q: factor(law, volatility=0.3 + 0.1 * q)),
        ("measures", "only one", lambda law, v, q: {"jumps": law.jumps * q}),
        ("stationary", "does not revert", lambda law, v, q: factor(law, drift=law.factors["v"].drift + 5 * v)),
        ("martingale", "Leave `drift` out", lambda law, v, q: {"drift": -v / 2}),
    ],
)
def test_each_fault_fails_its_own_check(check, words, change):
    checks = check_model(changed(change))
    assert checks.failed == [check] and words in checks[check].message
    assert str(checks).endswith(f"Failed: {check}.")


@pytest.mark.usefixtures("without_simulations")
@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"states": "var"}, "tuple of names"),
        ({"dynamics": lambda self, params: None}, "even if it ignores `neutral`"),
        ({"dynamics": lambda self, params, neutral: None}, "must return"),
        ({"parameters": (*Bates.parameters, Bates.parameters[0])}, "listed twice"),
        ({"parameters": (Bates.parameters[0], Parameter("lam", Uniform(0, 1), 3.0))}, "outside its prior"),
        ({"parameters": (Bates.parameters[0], Parameter("lam", Uniform(0, 9), 3.0, needs=("vix",)))}, "`default`"),
    ],
)
def test_slips_in_the_class(fields, words):
    checks = check_model(type("Slip", (Bates,), fields)())
    assert words in checks[checks.failed[0]].message


def test_a_misspelt_parameter_is_named():
    class Misspelt(Bates):
        def dynamics(self, params, neutral):
            return super().dynamics({"kappa": params["kapa"], "lam": 1.0}, neutral)

    assert "Did you mean 'kappa'?" in check_model(Misspelt())["definition"].message


def test_a_wrong_closed_form_fails_against_the_equations_and_the_paths():
    class Wrong(SV):
        dynamics = SV.dynamics

        def transform(self, params, z, maturity):
            return super().transform(params | {"rho": params["rho"] / 2}, z, maturity)

    assert check_model(Wrong()).failed == ["transform", "prices"]


def test_a_wrong_transition_fails_with_its_simulator_and_filter():
    class Wrong(SVJR):
        def dynamics(self, params, neutral):
            return SVJR().dynamics(params, neutral)

        def transition(self, params):
            return super().transition(params)._replace(intensity=0.3 * params["lam"], own_volatility=0.3)

    assert check_model(Wrong(), SVJR().example | {"mu_s": -0.08}).failed == ["transition", "simulator", "filter"]


@pytest.mark.slow
def test_a_wrong_simulator_and_a_wrong_density_fail():
    class Wrong(Bates):
        def simulate(self, *arguments, **settings):
            return changed(lambda law, v, q: factor(law, rho=-0.5)).simulate(*arguments, **settings)

        def log_likelihood(self, *arguments):
            return super().log_likelihood(*arguments) + np.log(1.5)

    checks = check_model(Wrong())
    assert checks.failed == ["simulator", "filter"] and "covariance" in checks["simulator"].message


@pytest.mark.parametrize("arguments", [(SV,), (SV(), [2.0, 0.04]), (SV(), {"kappa": 2.0})])
def test_bad_arguments(arguments):
    with pytest.raises(InputError):
        check_model(*arguments)
