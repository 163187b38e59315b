"""The contagion likelihood on samples of the paper's design: bias, spread, and the coverage of its 90% intervals.

    python runs/contagion_coverage.py [SAMPLES] [AUTOCORRELATION ...]

Implied volatilities have errors of half a point, and the realized variance is noisy and biased. No fit is told the
truth: each climbs from what its data suggest, and every fifth also from a far start. A killed study goes on where it
stopped.
"""

import sys
from functools import partial

import pandas as pd
from contagion_design import FAR, PUBLISHED_SD, draw_markets
from intervals import coverage_table
from replications import replicate

import bayesopt as bo
from bayesopt.models import Contagion

MODEL = Contagion(2, dt=1 / 365, variance="stochastic")


def estimate(truth: dict, seed: int) -> dict:
    markets, start = draw_markets(MODEL, truth, seed), None if seed % 5 else FAR
    run = bo.fit_contagion(markets, method="likelihood", model=MODEL, start=start, seed=seed, workers=1, progress=False)
    return run.summary().to_dict() | {
        "converged": run.converged,
        "above the truth": run.estimate.objective - MODEL.log_likelihood(truth, markets),
        "warnings": run.warnings,
    }


def main(count: int, autocorrelations: list[float]) -> None:
    for rho in autocorrelations:
        truth = MODEL.example | {"iv_rho_1": rho, "iv_rho_2": rho}
        fits = replicate(f"contagion_coverage_{rho:g}", partial(estimate, truth), count)
        table = coverage_table(fits, truth)
        table["over published sd"] = table["sd"] / pd.Series(PUBLISHED_SD)
        settled, below = sum(fit["converged"] for fit in fits), sum(fit["above the truth"] < 0 for fit in fits)
        print(f"\nAutocorrelation {rho:g}: {settled} of {count} at rest, and {below} less likely than the truth")
        print(table.to_string(float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100, [float(rho) for rho in sys.argv[2:]] or [0.0, 0.8])
