"""The Kalman filter's estimates with their defaults: bias, spread, and the coverage of their 90% intervals.

    python runs/kalman_coverage.py [SAMPLES] [MODEL ...]

The quotes' errors are independent, or correlated 0.8 from day to day. A killed study goes on where it stopped.
"""

import sys
from functools import partial

from intervals import coverage_table
from kalman_design import sample_and_start
from replications import replicate

import bayesopt as bo
from bayesopt.models import SVCDEJ, SVCEJ, SVCJI, Model

MODELS = {"svcdej": SVCDEJ, "svcej": SVCEJ, "svcji": SVCJI}


def estimate(kind: type[Model], errors: str, seed: int) -> dict:
    model = kind()
    data, start = sample_and_start(model, model.priors, model.example, errors, seed)
    run = bo.fit(model, data, method="ml", start=start, workers=1, progress=False)
    return run.summary().loc[list(run.estimate.values)].to_dict() | {"converged": run.converged}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for name in sys.argv[2:] or MODELS:
        for errors in ("independent", "persistent"):
            fits = replicate(f"kalman_coverage_{name}_{errors}", partial(estimate, MODELS[name], errors), count)
            print(f"\n{name}, {errors} errors: {sum(fit['converged'] for fit in fits)} of {count} at rest")
            print(coverage_table(fits, MODELS[name]().example).to_string(float_format="{:.4g}".format), flush=True)
