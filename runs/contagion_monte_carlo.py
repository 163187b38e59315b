"""The contagion estimator on samples from the design of Boswijk, Laeven, Lalu and Vladimirov, beside their sds.

    python runs/contagion_monte_carlo.py [SAMPLES]

Each sample is fitted twice: by the global search from a start far from the truth, and by a descent from the truth,
which is close to what the paper does. A killed study goes on from its run files.
"""

import sys
from pathlib import Path

import pandas as pd

import bayesopt as bo
from bayesopt.models import Contagion

OUTPUT = Path(__file__).parent / "output" / "contagion"
MODEL = Contagion(2, dt=1 / 365)
TRUTH = MODEL.example
DESIGN = {"days": 1500, "maturities": [36.5], "moneyness": [0.8, 0.85, 0.9, 0.95, 1.0, 1.05, 1.1]}
# In the order of the parameters.
PUBLISHED_SD = (0.010, 0.008, 0.008, 0.006, 0.46, 0.28, 0.19, 0.24, 0.34, 0.19, 0.41, 0.24, 0.007, 0.008, 2.0, 2.2)
FAR = dict(zip(TRUTH, (-0.19, -0.19, 0.06, 0.06, 15, 15, 0.4, 0.4, 1, 0.2, 0.2, 1, -0.08, -0.08, 0, 0), strict=True))
FITS = {"search": {"start": FAR}, "descent": {"start": TRUTH, "searches": 0}}
MANY_JUMPS = 30


def study(seed: int) -> list[dict]:
    markets = MODEL.simulate(TRUTH, seed=seed, **DESIGN)
    jumps, rows = sum(data.states["jumps"].sum() for data in markets.values()), []
    for kind, settings in FITS.items():
        path = OUTPUT / f"{kind}_{seed}.h5"
        run = bo.fit_contagion(markets, path, model=MODEL, bootstrap=0, progress=False, **settings)
        table = run.summary().assign(kind=kind, seed=seed, jumps=jumps, criterion=run.estimate.objective)
        rows += table.reset_index().to_dict("records")
    print(
        f"sample {seed}: {jumps:.0f} jumps, criteria {rows[0]['criterion']:.4g}, {rows[-1]['criterion']:.4g}",
        flush=True,
    )
    return rows


def describe(rows: pd.DataFrame) -> str:
    table = pd.DataFrame({"truth": TRUTH, "published sd": dict(zip(TRUTH, PUBLISHED_SD, strict=True))})
    for kind, fits in rows.groupby("kind", sort=False):
        by_name = fits.groupby("parameter")
        table[f"{kind} median"], table[f"{kind} sd"] = by_name["estimate"].median(), by_name["estimate"].std()
    table["sandwich se"] = rows[rows["kind"] == "search"].groupby("parameter")["se"].median()
    return f"{rows['seed'].nunique()} samples\n{table.round(4).to_string()}"


if __name__ == "__main__":
    OUTPUT.mkdir(parents=True, exist_ok=True)
    results = pd.DataFrame([row for seed in range(int(sys.argv[1]) if sys.argv[1:] else 40) for row in study(seed)])
    print(f"\nAll {describe(results)}")
    print(f"\nWith at least {MANY_JUMPS} jumps in all, {describe(results[results['jumps'] >= MANY_JUMPS])}")
    criteria = results.groupby(["seed", "kind"])["criterion"].first().unstack()
    print(
        "\nThe search's criterion over the descent's:", (criteria["search"] / criteria["descent"]).describe(), sep="\n"
    )
