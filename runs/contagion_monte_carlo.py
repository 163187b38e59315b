"""The moment estimator under the protocol of Boswijk, Laeven, Lalu and Vladimirov, beside their sds.

    python runs/contagion_monte_carlo.py [SAMPLES]

Options are priced with a stochastic variance, and nothing has a measurement error. Each sample is fitted twice: by 500
steps of Nelder-Mead from within 10% of the truth, as the authors do; and by our search from far away.
"""

import sys

import numpy as np
import pandas as pd
from contagion_design import FAR, PUBLISHED_SD, TRUTH, draw_markets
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
    ours = bo.fit_contagion(markets, model=MODEL, start=FAR, bootstrap=0, workers=1, progress=False).summary()
    return {"theirs": found.x.tolist(), "search": ours["estimate"].tolist(), "sandwich": ours["se"].tolist()}


if __name__ == "__main__":
    rows = replicate("contagion_moments", study, int(sys.argv[1]) if sys.argv[1:] else 100)
    theirs, search, errors = (
        pd.DataFrame([row[name] for row in rows], columns=list(TRUTH), dtype=float) for name in rows[0]
    )
    table = pd.DataFrame({"truth": TRUTH, "published sd": PUBLISHED_SD})
    for name, fits in {"their protocol": theirs, "our search": search}.items():
        table[f"{name}: median"], table[f"{name}: sd"] = fits.median(), fits.std()
        print(f"{name}: the median sd is {(fits.std() / table['published sd']).median():.2f} times the published one")
    print(table.assign(**{"sandwich se": errors.median()}).round(4).to_string())
