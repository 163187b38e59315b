"""One short fit for each kind of saved state, written against the public interface of the release that saved it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import bayesopt as bo
from bayesopt.models import SV, SVCDEJ, SVCJ, SVJ2, SVJR, Contagion

QUIET = {"workers": 1, "progress": False}

# A stage is the first checkpoint whose state has a name with that ending, or the first with some draws.
SEARCH, LAPLACE, NEWTON, TUNING = "climbs.1.trail", "curvature.bends", "peak.expansion.axes", "tuning.rounds"
SAMPLER_STAGES = {"search": SEARCH, "laplace": LAPLACE, "tuning": TUNING, "warmup": None, "sampling": None}


@dataclass(frozen=True)
class Case:
    model: object
    simulate: Callable
    settings: dict
    stages: dict

    def fit(self, data, path=None):
        if isinstance(self.model, Contagion):
            return bo.fit_contagion(data, path, model=self.model, **self.settings | QUIET)
        return bo.fit(self.model, data, path, **self.settings | QUIET)


def only(kind, *free, **settings):
    """The model with all else held at its example, so that the fit is quick and its file small."""
    return kind(fixed={name: value for name, value in kind(**settings).example.items() if name not in free}, **settings)


def simulated(days, **settings):
    return lambda model: model.simulate(model.example, days, seed=2, **settings)


def some(*names):
    return {name: SAMPLER_STAGES[name] for name in names}


RETURNS, PANEL = simulated(40, options=False), simulated(4)
CHAINS = simulated(24, maturities=[30])
PHASES = some("search", "warmup", "sampling")
KALMAN = only(SVCDEJ, "sigma", "kappa", "sigma_kappa", kalman={"tenors": [30]})
HAWKES = Contagion(["a", "b"]).example | {"lam_bar_a": 4.0, "lam_bar_b": 4.0}
LATENT = only(partial(Contagion, "a"), "mu_q_a", "iv_sd_a", variance="stochastic")
SMILES = simulated(24, moneyness=[0.85, 0.95, 1.02])

CASES = {
    "orthogonal": Case(
        only(SVCJ, "kappa", "theta", "eta_v", "mu_v", "eta_jv"), PANEL, {"draws": 12, "warmup": 60}, SAMPLER_STAGES
    ),
    "weak": Case(
        only(SVCJ, "kappa", "theta", "lam", "mu_v", "sigma_s", "mu_s", priors="weak"),
        PANEL,
        {"draws": 12, "warmup": 30},
        some("search", "sampling"),
    ),
    "totals": Case(
        only(SVCJ, "kappa", "theta", "eta_v", "lam", "mu_v", "eta_jv"),
        PANEL,
        {"draws": 8, "warmup": 20},
        some("search", "sampling"),
    ),
    "piloted": Case(
        only(SV, "theta", "sigma", "rho"), RETURNS, {"draws": 12}, {"pilot": "pilot.miss", **some("warmup", "sampling")}
    ),
    "paper": Case(only(SV, "theta", "sigma", "rho"), RETURNS, {"sampler": "paper", "draws": 30}, PHASES),
    "emcee": Case(only(SVJR, "theta", "lam"), RETURNS, {"sampler": "emcee", "draws": 12, "warmup": 12}, PHASES),
    "delayed": Case(
        only(SVJ2, "kappa_v", "sigma_v", "sigma_vix"),
        lambda model: model.simulate(model.example, 10, seed=2, options=False),
        {"draws": 8, "warmup": 45, "particles": 64},
        PHASES,
    ),
    "positive": Case(
        only(SVJ2, "kappa_v", "sigma_v", "sigma_vix", step="positive"),
        lambda model: model.simulate(model.example, 10, seed=2, maturities=[30]),
        {"draws": 8, "warmup": 20, "particles": 64},
        some("search", "sampling"),
    ),
    "steered": Case(
        only(SVJ2, "kappa_v", "sigma_v", "sigma_vix"),
        lambda model: model.simulate(model.example, 10, seed=2, options=False),
        {"draws": 8, "warmup": 20, "particles": 64},
        some("search", "sampling"),
    ),
    "guarded": Case(
        only(SVJ2, "kappa_v", "sigma_v", "sigma_vix"),
        lambda model: model.simulate(model.example, 10, seed=2, options=False, periods_per_year=365),
        {"draws": 8, "warmup": 20, "particles": 64},
        some("sampling"),
    ),
    "ml": Case(
        only(SV, "theta", "sigma"),
        simulated(150, options=False),
        {"method": "ml"},
        {"search": SEARCH, "newton": NEWTON, "tuning": TUNING, "noisy": "cloud.rounds", "maximum": "maximum.height"},
    ),
    "kalman_ml": Case(KALMAN, CHAINS, {"method": "ml"}, {"search": SEARCH, "newton": NEWTON}),
    "kalman": Case(KALMAN, CHAINS, {"draws": 12, "warmup": 40}, PHASES),
    "contagion": Case(
        Contagion(["a", "b"], fixed={n: x for n, x in HAWKES.items() if n not in ("delta_b_a", "mu_a")}, quadrature=4),
        lambda model: model.simulate(HAWKES, 120, seed=1, moneyness=[0.85, 0.95, 1.02]),
        {"start": HAWKES, "searches": 0, "bootstrap": 6},
        {"search": None, "sampling": None},
    ),
    "mixture_ml": Case(LATENT, SMILES, {"method": "likelihood"}, {"search": "climbs.0.trail", "newton": NEWTON}),
    "mixture": Case(LATENT, SMILES, {"method": "mcmc", "draws": 8, "warmup": 10}, some("sampling")),
}
