"""The ranks of SVJ2's `sigma_v` with no sampler: the rest is known, and its posterior is summed on a grid.

python runs/calibration_on_a_grid.py [REPLICATIONS]

The samples are those of `calibration.py`'s case svj2_vix. So this tells a fault of the sampler from one of the
likelihood, and both from an unusual hundred samples.
"""

import sys

import numpy as np
from calibration import CASES, TWO_FACTORS, draw_with_data
from replications import replicate
from scipy import special, stats

EDGES = np.linspace(*TWO_FACTORS["sigma_v"], 17)


def rank(seed: int) -> dict:
    model, options, days, *_ = CASES["svj2_vix"]
    truth, data = draw_with_data(model, options, days, seed)
    points = (truth | {"sigma_v": sigma} for sigma in (EDGES[1:] + EDGES[:-1]) / 2)
    masses = special.softmax([model.log_likelihood(each, data, particles=192, seed=seed) for each in points])
    return {"rank": np.interp(truth["sigma_v"], EDGES, np.append(0, masses.cumsum()))}


if __name__ == "__main__":
    ranks = np.array(
        [each["rank"] for each in replicate("grid_ranks", rank, int(sys.argv[1]) if sys.argv[1:] else 500)]
    )
    for name, part in {"The first 100": ranks[:100], "The others": ranks[100:], "All": ranks}.items():
        p_values = (stats.kstest(each, "uniform").pvalue for each in (part, abs(2 * part - 1)))
        print("{}: p = {:.3f} for the ranks, and {:.3f} for their distances from the middle.".format(name, *p_values))
