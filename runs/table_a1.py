"""Table A1 of Dufays, Jacobs, Liu and Rombouts: SV on 50 simulated years for each of two settings.

python runs/table_a1.py [REPLICATIONS]

The paper gives neither its pricing error nor its strikes. Here the index starts at 2,000, `sigma_c` is 3, and each day
has a quote in most bins of the paper's selection. An estimate is a posterior median, at the paper's option weight.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd
from replications import replicate

import bayesopt as bo
from bayesopt.models import SV

COMMON = {"kappa": 2.0, "theta": 0.035, "eta_s": 2.5, "eta_v": 1.0, "sigma_c": 3.0}
SETTINGS = {"first": COMMON | {"sigma": 0.38, "rho": -0.9}, "second": COMMON | {"sigma": 0.49, "rho": -0.7}}
PUBLISHED = {  # median, first and third quartile
    "first": {
        "kappa": (2.0144, 1.9089, 2.1613),
        "theta": (0.0361, 0.0333, 0.0378),
        "sigma": (0.3669, 0.3647, 0.3693),
        "rho": (-0.9277, -0.9324, -0.9226),
        "eta_s": (2.5302, 2.3948, 2.6702),
        "eta_v": (0.9956, 0.8855, 1.1384),
    },
    "second": {
        "kappa": (2.0537, 1.9047, 2.1757),
        "theta": (0.0358, 0.0341, 0.0385),
        "sigma": (0.4642, 0.4551, 0.4682),
        "rho": (-0.7288, -0.7397, -0.7233),
        "eta_s": (2.5074, 2.3946, 2.5709),
        "eta_v": (0.9911, 0.8603, 1.0759),
    },
}
MATURITIES = [21, 49, 77, 133, 273]  # one in each bin


def with_combinations(values: dict) -> dict:
    return values | {"kappa theta": values["kappa"] * values["theta"], "kappa_Q": values["kappa"] - values["eta_v"]}


def estimate(truth: dict, seed: int) -> dict:
    data = SV().simulate(truth, days=252, seed=seed, maturities=MATURITIES)
    draws = bo.fit(SV("paper"), data, seed=seed, warmup=120, draws=100, workers=1, progress=False).posterior
    return {name: [np.median(values), np.std(values)] for name, values in with_combinations(draws).items()}


def main(count: int) -> None:
    for setting, truth in SETTINGS.items():
        results = pd.DataFrame(replicate(f"table_a1_{setting}", partial(estimate, truth), count))
        table = (
            results.map(lambda pair: pair[0]).quantile([0.5, 0.25, 0.75]).T.set_axis(["median", "q25", "q75"], axis=1)
        )
        table.insert(0, "truth", pd.Series(with_combinations(truth)))
        table["posterior sd"] = results.map(lambda pair: pair[1]).median()
        published = pd.DataFrame(PUBLISHED[setting], index=["published", "its q25", "its q75"]).T
        print(f"The {setting} setting, {count} samples", table.join(published).round(4).to_string(), sep="\n")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 50)
