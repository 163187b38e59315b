import numpy as np
import pytest

from bayesopt.models import SV, SVCJ, Dynamics, Jump, Parameter
from bayesopt.models.core.errors import InputError
from bayesopt.models.families.catalogue import MODELS
from bayesopt.models.objectives.posterior import Posterior

TERMS = {"forward": 100.0, "strike": [90, 100], "maturity": 0.5}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rho": 3}, "rho = 3 is impossible: it must be between -1 and 1"),
        ({"sigma": -0.1}, "sigma = -0.1 is impossible"),
        ({"kapa": 1}, "Did you mean 'kappa'"),
        ({"theta": np.nan}, "finite number"),
        ({"theta": "0.04"}, "finite number"),
        ({"eta_jv": 0.5}, "Lower eta_jv"),
        ({"rho_j": 0.9, "mu_v": 2.0}, "infinite"),
    ],
)
def test_impossible_parameters_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        SVCJ().price(SVCJ().example | changes, {"v": 0.04}, **TERMS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: SV().price({"kappa": 2}, {"v": 0.04}, **TERMS), "needs a value for theta, sigma, rho"),
        (lambda: SV().price(SV().example, {"V": 0.04}, **TERMS), "Unknown state"),
        (lambda: SV().price(SV().example, {"v": -1}, **TERMS), "v must be finite and at least 0"),
        (lambda: SV().price(SV().example, {"v": [1, 2, 3]}, **TERMS), "broadcast"),
        (lambda: SV().price(SV().example, {"v": 1}, **TERMS, call="X"), "'C' for a call"),
        (lambda: SV(fixed={"rho": 0}).simulate(SV().example), "fixed at 0"),
        (lambda: SV(fixed={"lam": 1}), "Unknown SV parameter"),
        (lambda: SV({"rho": "uniform(-1, 0)"}, {"rho": 0}), "both fixed"),
        (lambda: SV(option_weight=0), "option_weight"),
        (lambda: SV(damping=-1), "damping"),
        (lambda: SV().simulate(SV().example, days=10**9), "days must be"),
        (lambda: SV().simulate(SV().example, seed=-1), "seed must be"),
        (lambda: SV().log_likelihood(SV().example, [0.01]), "Expected MarketData"),
        (lambda: SV().log_likelihood(SV().example, None, "unscented"), "Unknown filter"),
        (lambda: SV().log_likelihood(SV().example, None, particles=0), "particles must be"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_premium_left_out_is_zero_and_a_fixed_value_is_filled_in():
    full = SV().price(SV().example | {"eta_v": 0.0}, {"v": 0.04}, **TERMS)
    short = SV(fixed={"rho": -0.9}).price({"kappa": 2, "theta": 0.035, "sigma": 0.38}, {"v": 0.04}, **TERMS)
    np.testing.assert_array_equal(short, full)


@pytest.mark.parametrize("model", MODELS.values())
def test_settings_rebuild_the_model(model):
    settings = {"option_weight": 1, "option_errors": "vega", "damping": 1, "weights": {"vix": 0.5}}
    rho = next(p.name for p in model.parameters if p.name.startswith("rho"))
    original = model({rho: "normal(-0.5, 0.1)", "sigma_vix": "uniform(0, 1)"}, {"sigma_c": 1}, **settings)
    spelt_out = {"_taken_from_set": (None, {}), "_chose_step": "step" in original.settings}
    assert vars(model(**original.settings)) == vars(original) | spelt_out


def test_a_subclass_may_change_its_own_attributes_and_be_unhashable():
    class Scaled(SV):
        scale, __hash__ = 1.0, None

        def dynamics(self, params, neutral):
            return super().dynamics(params | {"theta": self.scale * params["theta"]}, neutral)

    model = Scaled()
    before = model.vix(model.example, {"v": 0.04})
    model.scale = 2.0
    assert model.vix(model.example, {"v": 0.04}) > before


def test_a_subclass_does_not_mix_its_own_law_with_the_inherited_one():
    class Jumpy(SV):
        def dynamics(self, params, neutral):
            law = super().dynamics(params, neutral)
            return Dynamics(law.factors, law.variance, [Jump(3.0, -0.1)])

    class Doubled(SV):
        def transform(self, params, z, maturity):
            return super().transform(params | {"theta": 2 * params["theta"]}, z, maturity)

    params, terms = SV().example, {"forward": 100, "strike": 80, "maturity": 0.5, "call": False}
    assert Jumpy().price(params, {"v": 0.04}, **terms) > 1.5 * SV().price(params, {"v": 0.04}, **terms)
    assert Jumpy().simulate(params, 500, options=False).states["jump"].any()
    with pytest.raises(InputError, match="no dynamics under the pricing measure"):
        Doubled().vix(params, {"v": 0.04})


def test_a_subclass_keeps_its_own_names():
    class Named(SV):
        parameters = (
            *SV.parameters,
            Parameter("phi1", "uniform(0, 1)", 0.5),
            Parameter("q", "uniform(0, 1)", 0.5, needs_options=True),
        )

    model = Named()
    model.weights = model.factors = [1, 2]
    assert Posterior(model, SV().simulate(SV().example, 5, options=False)).names[-1] == "phi1"
    assert "weights" not in model.settings
