"""Simulation-based calibration (Talts et al. 2018): if the posteriors are right, the truth's rank is uniform.

python runs/calibration.py [REPLICATIONS] [CASE ...]

Each replication draws parameters from the prior, simulates data and fits them. The log-likelihood is ranked beside the
parameters (Modrák et al. 2023): a fit that ignored the data would pass on the parameters alone.
"""

import sys
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from replications import OUTPUT, replicate
from scipy import stats

import bayesopt as bo
from bayesopt.models import SV, SVCJ, Model, NegativeVariance, Uniform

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


class Case(NamedTuple):
    kind: type[Model]
    options: bool
    days: int
    warmup: int
    draws: int = 150
    width: float = 1.0  # the middle share of each range that the prior covers

    @property
    def priors(self) -> dict[str, Uniform]:
        ranges = {p.name: RANGES[p.name] for p in self.kind.parameters}
        margin = (1 - self.width) / 2
        return {name: Uniform(a + margin * (b - a), b - margin * (b - a)) for name, (a, b) in ranges.items()}


CASES = {
    "sv_returns": Case(SV, options=False, days=125, warmup=125),
    "svcj_returns": Case(SVCJ, options=False, days=125, warmup=250),
    "sv_joint": Case(SV, options=True, days=60, warmup=175),
    # Its posteriors are long, bent ridges. Over the whole ranges they need 3,000 iterations of warm-up.
    "svcj_joint": Case(SVCJ, options=True, days=60, warmup=1800, draws=400, width=0.4),
}
KEPT = 100  # draws that the truth is ranked among


def draw_with_data(model: Model, options: bool, days: int, seed: int) -> tuple[dict, bo.MarketData]:
    """A path whose variance leaves the positive range has no likelihood, so it is discarded with its parameters."""
    rng = np.random.default_rng(seed)
    names = [p.name for p in model.parameters if p.name in model.priors and (options or not p.needs_options)]
    while True:
        truth = {name: float(model.priors[name].quantile(rng.random())) for name in names}
        try:
            return truth, model.simulate(truth, days, rng.integers(2**62), maturities=[28, 182], redraw=False)
        except NegativeVariance:
            continue


def rank(model: Model, truth: dict, data: bo.MarketData, **settings: int) -> dict:
    """By quantity, the share of draws below the truth, and the posterior's sd."""
    posterior = bo.fit(model, data, workers=1, progress=False, **settings).posterior
    draws = pd.DataFrame({name: values.ravel() for name, values in posterior.items()})
    draws = draws.iloc[:: len(draws) // KEPT].copy()
    draws["log_likelihood"] = [model.log_likelihood(row, data, "grid") for row in draws.to_dict("records")]
    truth = truth | {"log_likelihood": model.log_likelihood(truth, data, "grid")}
    return {name: [((draws[name] < truth[name]).sum() + 0.5) / (len(draws) + 1), draws[name].std()] for name in draws}


def replication(case: Case, seed: int) -> dict:
    model = case.kind(case.priors, option_weight=1)
    truth, data = draw_with_data(model, case.options, case.days, seed)
    return rank(model, truth, data, seed=seed, draws=case.draws, warmup=case.warmup)


def main(count: int, cases: list[str]) -> None:
    figure = Figure(figsize=(3.2 * len(cases), 3), layout="constrained")
    for case, axes in zip(cases, figure.subplots(1, len(cases), sharey=True, squeeze=False)[0], strict=True):
        results = pd.DataFrame(replicate(f"calibration_{case}", partial(replication, CASES[case]), count))
        ranks, sds = results.map(lambda pair: pair[0]), results.map(lambda pair: pair[1])
        prior_sds = pd.Series({name: (p.high - p.low) / 12**0.5 for name, p in CASES[case].priors.items()})
        table = pd.DataFrame(
            {
                "p (uniform)": ranks.apply(lambda column: stats.kstest(column, "uniform").pvalue),
                "90% coverage": ((ranks > 0.05) & (ranks < 0.95)).mean(),
                "sd over prior's": sds.mean() / prior_sds,
            },
            index=ranks.columns,
        )
        print(f"{case}, {count} replications", table.round(3).to_string(), sep="\n", flush=True)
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
    main(int(sys.argv[1]) if sys.argv[1:] else 100, sys.argv[2:] or list(CASES))
