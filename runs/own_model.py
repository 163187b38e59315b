"""A model of your own, from its definition to the report. Copy this file anywhere and change the class.

python runs/own_model.py
"""

from pathlib import Path

import bayesopt as bo
from bayesopt.models import Dynamics, Factor, Jump, LogNormal, Model, Normal, Parameter, Uniform, check_model


class ExcitedHeston(Model):
    """A fast and a slow variance, and normal jumps whose intensity `h` rises with each jump and then decays."""

    states = ("fast", "slow", "h")
    parameters = (
        Parameter("kappa_fast", LogNormal(2, 0.5), 8.0, low=0),  # the name, the prior and an example
        Parameter("kappa_slow", LogNormal(0, 0.5), 1.0, low=0),
        Parameter("theta", LogNormal(-4, 0.5), 0.015, low=0),
        Parameter("sigma_fast", LogNormal(-1, 0.5), 0.4, low=0),
        Parameter("sigma_slow", LogNormal(-2, 0.5), 0.12, low=0),
        Parameter("rho", Uniform(-1, 1), -0.7, low=-1, high=1),
        Parameter("base", LogNormal(0.5, 0.5), 2.0, low=0),
        Parameter("decay", LogNormal(2.5, 0.5), 12.0, low=0),
        Parameter("offspring", Uniform(0, 0.9), 0.5, low=0, high=1),  # the jumps that each jump causes
        Parameter("mu_j", Normal(-0.03, 0.03), -0.03),
        Parameter("sigma_j", LogNormal(-3.5, 0.5), 0.03, low=0),
        Parameter("premium", Normal(2, 2), 2.0, default=0.0, needs=("returns",)),
    )

    def dynamics(self, params, neutral):
        p, (fast, slow, h) = params, self.factors
        factors = {
            "fast": Factor(p["kappa_fast"] * (p["theta"] - fast), p["sigma_fast"], p["rho"]),
            "slow": Factor(p["kappa_slow"] * (p["theta"] - slow), p["sigma_slow"], p["rho"]),
            "h": Factor(p["decay"] * (p["base"] - h)),
        }
        jumps = [Jump(h, p["mu_j"], p["sigma_j"], moves={"h": p["offspring"] * p["decay"]}, fixed=True)]
        pricing = Dynamics(factors, fast + slow, jumps)
        if neutral:
            return pricing
        return Dynamics(factors, fast + slow, jumps, drift=pricing.fair_drift + p["premium"] * (fast + slow))


def study(folder, model, days=250, draws=200, **settings):
    print(check_model(model))
    state = {"fast": 0.02, "slow": 0.015, "h": 4.0}
    print("Calls:", model.price(model.example, state, forward=100.0, strike=[90, 100, 110], maturity=0.5))
    data = model.simulate(model.example | {"sigma_vix": 0.002}, days, seed=1)  # returns and the VIX
    print(model.filter(model.example | {"sigma_vix": 0.002}, data).tail(3))
    folder.mkdir(exist_ok=True)
    bo.fit(model, data, folder / "own_model.h5", draws=draws // 2, **settings)
    run = bo.resume(folder / "own_model.h5", model=model, draws=draws)  # a run file holds no code
    print(run, f"The report is in {bo.report(run)}.", sep="\n")


if __name__ == "__main__":
    study(Path(__file__).parent / "output", ExcitedHeston())
