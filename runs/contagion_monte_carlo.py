"""The moment estimator under the protocol of Boswijk, Laeven, Lalu and Vladimirov, beside their sds.

    python runs/contagion_monte_carlo.py [SAMPLES]

Options are priced with a stochastic variance, and nothing has a measurement error. Each sample is fitted by 500
steps of Nelder-Mead from within 10% of the truth, as the authors do. Our own descent then goes on from there.
"""

import sys

import numpy as np
import pandas as pd
from contagion_design import PUBLISHED_SD, TRUTH, draw_markets
from intervals import coverage_table
from replications import replicate
from scipy import optimize

import bayesopt as bo
from bayesopt.models import Contagion

MODEL, WORLD = Contagion(2, dt=1 / 365), Contagion(2, dt=1 / 365, variance="stochastic")
EXACT = {name: 0.0 for name in WORLD.example if name.startswith(("iv_", "rv_"))}


def study(seed: int) -> dict:
    markets = draw_markets(WORLD, WORLD.example | EXACT, seed)

    def criterion(values: np.ndarray) -> float:
        params = dict(zip(TRUTH, values, strict=True))
        return MODEL.criterion(params, markets) if MODEL.branching_ratio(params) < 1 else np.inf

    start = np.array([*TRUTH.values()]) * np.random.default_rng(seed).uniform(0.9, 1.1, len(TRUTH))
    found = optimize.minimize(
        criterion, start, method="Nelder-Mead", bounds=[*MODEL.bounds.values()], options={"maxiter": 500}
    )
    theirs = dict(zip(TRUTH, found.x.tolist(), strict=True))
    ours = bo.fit_contagion(markets, model=MODEL, start=theirs, searches=0, bootstrap=0, workers=1, progress=False)
    return ours.summary().to_dict() | {"theirs": theirs}


if __name__ == "__main__":
    rows = replicate("contagion_moments", study, int(sys.argv[1]) if sys.argv[1:] else 100)
    theirs, table = pd.DataFrame([row["theirs"] for row in rows]), coverage_table(rows, TRUTH)
    table = table.assign(**{"published sd": PUBLISHED_SD, "their mean": theirs.mean(), "their sd": theirs.std()})
    for name, sds in {"Their protocol": table["their sd"], "Our descent": table["sd"]}.items():
        print(f"{name}: the median sd is {(sds / table['published sd']).median():.2f} times the published one")
    print(table.round(4).to_string())
