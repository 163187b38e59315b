"""SVJ, SVJ2 and SVJ3 fitted from March 2006 to February 2009, then filtered through 2015 without refitting.

python runs/svj3_market.py PRICES OPTIONS RATES VIX REALIZED [CASE ...]

By default, every case with a floor.
"""

import sys
import warnings

import pandas as pd
from replications import OUTPUT

import bayesopt as bo
from bayesopt.models import SVJ, SVJ2, SVJ3

CASES = {  # a model and a seed
    "svj+floor": (SVJ(floor=True), 1),
    "svj2+floor": (SVJ2(floor=True), 1),
    "svj3+floor": (SVJ3(floor=True), 1),
    "svj3+floor_again": (SVJ3(floor=True), 2),
    "svj3": (SVJ3(), 1),
}
SHOWN = ["kappa_v", "sigma_v", "rho", "v_floor", "mu_dn", "lam1_dn", "lam0_up", "sigma_u", "sigma_vix", "vix_share"]


def column(run: bo.Run, whole: bo.MarketData) -> dict[str, str]:
    summary = run.summary()
    with warnings.catch_warnings(action="ignore"):
        study = bo.study(run).update(whole)
    rmse, scores = 100 * study.pricing_errors("sample")["implied_rmse"], study.log_scores().query("sample == 'new'")
    estimates = summary.filter(SHOWN, axis=0)
    return {
        "parameters": str(len(summary)),
        "minutes": f"{sum(run.diagnostics['seconds'].values()) / 60:.1f}",
        "converged": str(run.converged),
        "largest R-hat": f"{summary['r_hat'].max():.3f}",
        "least ESS": f"{summary[['ess_bulk', 'ess_tail']].min(axis=None):.0f}",
        "RMSE, fitted and new": f"{rmse['fitted']:.2f}, {rmse['new']:.2f}",
        "log score of the new returns": f"{scores['returns'].sum():,.0f}",
        "jumps a year": f"{run.derived().loc['jumps_a_year', 'q50']:.1f}",
    } | {name: f"{row['mean']:.3g} ({row['sd']:.2g})" for name, row in estimates.iterrows()}


def main(paths: list[str], cases: list[str]) -> None:
    OUTPUT.mkdir(exist_ok=True)
    files = dict(zip(("prices", "options", "rates", "vix", "realized"), paths, strict=True))
    fitted, whole = (bo.load(**files, select="weekly", start="2006-03", end=end) for end in ("2009-02", "2015"))
    runs = {}
    for name in cases:
        model, seed = CASES[name]
        runs[name] = bo.fit(model, fitted, OUTPUT / f"market_{name}.h5", seed=seed)
        print(runs[name], flush=True)
    print(pd.DataFrame({name: column(run, whole) for name, run in runs.items()}).fillna("").to_string())
    if {"svj3+floor", "svj3+floor_again"} <= runs.keys():
        first, second = runs["svj3+floor"].summary(), runs["svj3+floor_again"].summary()
        gaps = (first["mean"] - second["mean"]).abs() / first["sd"]
        print(f"The two seeds' means differ by {gaps.max():.2f} sds at most, in {gaps.idxmax()}.")


if __name__ == "__main__":
    if len(sys.argv) < 6 or not set(sys.argv[6:]) <= CASES.keys():
        sys.exit(f"{__doc__}\nThe cases are {', '.join(CASES)}.")
    main(sys.argv[1:6], sys.argv[6:] or [name for name in CASES if "floor" in name])
