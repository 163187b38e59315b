"""Our S&P 500 posteriors beside the estimates of Dufays, Jacobs, Liu and Rombouts (working paper, March 2022).

python runs/published.py PRICES                 # returns alone, 1996-2015, under the paper's priors
python runs/published.py PRICES OPTIONS RATES   # jointly, 2003-2015, also with a floor; the paper starts in 1996
"""

import sys

import pandas as pd
from replications import OUTPUT

import bayesopt as bo
from bayesopt.models import SV, SVCJ, SVJR, SVJV, Model

# In the order of each model's parameters; None where no figure is at hand.
FROM_RETURNS = {
    SV: (6.48, 0.0339, 0.512, -0.789, 2.38),
    SVJR: (5.90, 0.0336, 0.493, -0.802, 2.27, 1.21, -0.017, 0.017),
    SVCJ: (7.44, 0.0244, 0.439, -0.823, 3.25, 0.81, -0.026, 0.022, 0.082, -0.10),
}
JOINT = {
    SV: (1.70, 0.0568 / 1.70, 0.372, -0.909, None, 1.70 - 0.58, 3.13),
    SVJR: (1.538, 0.0236, 0.368, -0.919, None, 0.638, -0.0064, 0.094, 1.247, 0.030, 3.03),
    SVJV: (1.178, 0.0310, 0.365, -0.924, None, 0.672, 0.0314, 0.557, -0.0057, 3.10),
    SVCJ: (0.96, 0.028, 0.359, -0.919, 2.7, 0.72, 0.032, 0.087, 0.073, -0.74, 0.62, 0.056, 0.056, 3.10),
}


def with_combinations(values: pd.DataFrame) -> pd.DataFrame:
    """Adds what options pin."""
    combined = {"kappa theta": values["kappa"] * values["theta"]}
    for name, premium in [("kappa", "eta_v"), ("mu_s", "eta_js"), ("mu_v", "eta_jv")]:
        if premium in values:
            combined[f"{name}_Q"] = values[name] - values[premium]
    return values.assign(**combined)


def joint_data(prices: str, options: str, rates: str | None) -> bo.MarketData:
    return bo.load(prices, options, rates, start="2003-01-01", end="2015-12-31")


def fitted(model: Model, data: bo.MarketData, seed: int = 1) -> bo.Run:
    OUTPUT.mkdir(exist_ok=True)
    kind = ("returns" if data.quotes.empty else "joint") + "_floor" * ("v_floor" in model.priors)
    return bo.fit(model, data, OUTPUT / f"{model.name.lower()}_{kind}_{seed}.h5", seed=seed)


def main(prices: str, options: str | None = None, rates: str | None = None) -> None:
    data = joint_data(prices, options, rates) if options else bo.load(prices, start="1996-01-01", end="2015-12-31")
    for kind, estimates in (JOINT if options else FROM_RETURNS).items():
        for floor in (False, True) if options and kind in (SVJR, SVCJ) else (False,):
            run = fitted(kind(None if options else "paper", floor=floor), data)
            draws = with_combinations(pd.DataFrame({key: values.ravel() for key, values in run.posterior.items()}))
            published = pd.DataFrame([estimates], columns=[p for p in run.posterior if p != "v_floor"], dtype=float)
            table = draws.agg(["mean", "median", "std"]).T.assign(published=with_combinations(published).iloc[0])
            print(run.model, table.round(4).to_string(), run.verdict, *run.warnings, sep="\n")
            print(with_combinations(run.modes).T.to_string(float_format="{:.4g}".format), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
