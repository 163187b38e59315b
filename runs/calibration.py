"""Simulation-based calibration (Talts et al. 2018): if the posteriors are right, the truth's rank is uniform.

python runs/calibration.py [REPLICATIONS] [CASE ...]

By default, every case but `svcj_floor`, which takes hours.

Each replication draws parameters from the prior, simulates data and fits them. The log-likelihood is ranked beside the
parameters (Modrák et al. 2023): a fit that ignored the data would pass on the parameters alone.
"""

import sys
import warnings
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from replications import OUTPUT, replicate
from scipy import stats

import bayesopt as bo
from bayesopt.models import SV, SVCJ, SVJ2, Model, NegativeVariance, Uniform

RANGES = {
    "kappa": (2, 6),
    "theta": (0.02, 0.06),
    "sigma": (0.25, 0.55),
    "rho": (-0.9, -0.4),
    "eta_s": (0, 5),
    "lam": (3, 9),
    "mu_s": (-0.05, -0.01),
    "sigma_s": (0.015, 0.04),
    "mu_v": (0.02, 0.05),
    "rho_j": (-0.7, -0.1),
    "eta_v": (0, 2),
    "eta_js": (0, 0.02),
    "eta_jv": (-0.01, 0.01),
    "sigma_c": (2, 4),
}
# In most samples `v` comes to rest at zero, and a day can have several jumps.
TWO_FACTORS = {
    "kappa_v": (3, 8),
    "kappa_v_p": (6, 12),
    "theta_m": (0.01, 0.03),
    "sigma_v": (0.4, 1.0),
    "rho": (-0.9, -0.5),
    "sigma_m": (0.1, 0.3),
    "lam0_up": (2, 40),
    "v_floor": (0.002, 0.008),
    "rv_bias": (-0.6, 0),
    "vix_share": (0.02, 0.08),
}


def of_options(name: str) -> bool:
    return name.startswith(("phi", "psi"))


def two_factors() -> Model:
    """The rest is held. Without the errors of options, the samples have returns, the VIX and realized variance."""
    held = {name: x for name, x in SVJ2().example.items() if name not in TWO_FACTORS and not of_options(name)}
    held |= {"mu_up": 0.01, "mu_up_p": 0.01, "nu_up": 0.002, "nu_up_p": 0.002, "sigma_vix": 0.0005}
    return SVJ2({name: Uniform(*bounds) for name, bounds in TWO_FACTORS.items()}, held, floor=True)


def narrow(kind: type[Model], width: float = 1.0) -> Model:
    """With uniform priors on the middle share `width` of each range."""
    ranges, margin = {p.name: RANGES[p.name] for p in kind.parameters}, (1 - width) / 2
    priors = {name: Uniform(a + margin * (b - a), b - margin * (b - a)) for name, (a, b) in ranges.items()}
    return kind(priors, option_weight=1)


class Case(NamedTuple):
    model: Model
    options: bool
    days: int
    settings: dict
    """Of `fit`."""
    error_share: float | None = None
    """If given, the spot is such that `sigma_c` is this share of it."""


CASES = {
    "sv_returns": Case(narrow(SV), False, 125, {}),
    "svcj_returns": Case(narrow(SVCJ), False, 125, {}),
    "sv_joint": Case(narrow(SV), True, 60, {}),
    # Its posteriors are long, bent ridges, the more so the wider the priors.
    "svcj_joint": Case(narrow(SVCJ, width=0.4), True, 60, {}),
    "svj2_vix": Case(two_factors(), False, 100, {"warmup": 200, "draws": 100}),
    # The default priors. That of `sigma_c` is wide because it must suit any currency.
    "svcj_floor": Case(SVCJ(floor=True, option_weight=1), True, 30, {}, error_share=0.008),
}
KEPT = 100  # draws that the truth is ranked among


def draw_with_data(
    model: Model, options: bool, days: int, seed: int, error_share: float | None = None
) -> tuple[dict, bo.MarketData]:
    """A path whose variance leaves the positive range has no likelihood, so it is discarded with its parameters."""
    rng, known = np.random.default_rng(seed), model.known_parameters
    names = [name for name in model.priors if options or not (known[name].needs_options or of_options(name))]
    while True:
        truth = {name: float(model.priors[name].quantile(rng.random())) for name in names}
        if not model.joint_constraint(truth | model.fixed):
            with suppress(NegativeVariance):
                spot = truth["sigma_c"] / error_share if error_share else 2000
                design = {"spot": spot, "maturities": [28, 182], "redraw": False}
                return truth, model.simulate(truth, days, rng.integers(2**62), **design)


def ranks_in(run: bo.Run, truth: dict) -> dict:
    """By quantity, the share of draws below the truth. The likelihood's slight noise is the same for both."""
    draws = pd.DataFrame({name: values.ravel() for name, values in run.posterior.items()})
    table = pd.DataFrame([truth, *draws.iloc[:: len(draws) // KEPT].to_dict("records")])
    rows = enumerate(table.to_dict("records"))
    table["log_likelihood"] = [run.model.log_likelihood(row, run.data, seed=seed) for seed, row in rows]
    return (((table < table.iloc[0]).sum() + 0.5) / len(table)).to_dict()


def replication(case: Case, seed: int) -> dict:
    truth, data = draw_with_data(case.model, case.options, case.days, seed, case.error_share)
    with warnings.catch_warnings(action="ignore", category=bo.ConvergenceWarning):
        run = bo.fit(case.model, data, seed=seed, workers=1, progress=False, **case.settings)
    priors = case.model.priors
    intervals = {name: np.quantile(draws, [0.05, 0.95]) for name, draws in run.posterior.items()}
    return {
        "ranks": ranks_in(run, truth),
        "widths": {name: priors[name].cdf(high) - priors[name].cdf(low) for name, (low, high) in intervals.items()},
        "converged": run.converged,
        "least ess": run.summary()[["ess_bulk", "ess_tail"]].min(axis=None),
        "evaluations": sum(run.diagnostics["evaluations"].values()),
    }


def summary(ranks: pd.DataFrame, widths: pd.DataFrame) -> pd.DataFrame:
    """Distances from the middle expose a posterior of the wrong width, and the ranks themselves a shifted one."""

    def p_values(values: pd.DataFrame) -> pd.Series:
        return values.apply(lambda column: stats.kstest(column, "uniform").pvalue)

    columns = {
        "p (ranks)": p_values(ranks),
        "p (distances)": p_values(abs(2 * ranks - 1)),
        "90% coverage": ((ranks > 0.05) & (ranks < 0.95)).mean(),
        "prior mass in the interval": widths.median(),
    }
    return pd.DataFrame(columns, index=ranks.columns)


def main(count: int, cases: list[str]) -> None:
    figure = Figure(figsize=(3.2 * len(cases), 3), layout="constrained")
    for case, axes in zip(cases, figure.subplots(1, len(cases), sharey=True, squeeze=False)[0], strict=True):
        results = pd.DataFrame(replicate(f"ranks_{case}", partial(replication, CASES[case]), count))
        ranks, widths = (pd.DataFrame(results[name].tolist()) for name in ("ranks", "widths"))
        print(f"{case}, {count} replications", summary(ranks, widths).round(3).to_string(), sep="\n", flush=True)
        if not CASES[case].settings:
            print(f"{results['converged'].sum()} converged. Median evaluations: {results['evaluations'].median():.0f}.")
        levels = np.linspace(0, 1, 101)
        band = 2.576 * np.sqrt(levels * (1 - levels) / count)
        axes.fill_between(levels, -band, band, color="0.9")
        for name, column in ranks.items():
            style = {"color": "C3"} if name == "log_likelihood" else {"color": "C0", "linewidth": 0.7, "alpha": 0.7}
            axes.plot(levels, [(column <= level).mean() - level for level in levels], **style)
        axes.set(title=case, xlabel="rank of the truth")
    figure.axes[0].set_ylabel("empirical less uniform CDF")
    figure.savefig(OUTPUT / "calibration.png", dpi=100)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or [name for name in CASES if name != "svcj_floor"])
