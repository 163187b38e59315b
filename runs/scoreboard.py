"""Which model to trust on days that it has not seen: ours beside GARCH, HAR and a linear surface.

python runs/scoreboard.py PRICES OPTIONS LAST_FITTED_DATE [MODEL ...]

Each is fitted up to that date, and then filters the later days without being fitted again. A MODEL is a name of
`bayesopt fit`, perhaps with "+floor". For files that need more settings of `load`, edit the call in `main`.
"""

import warnings
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
import pandas as pd
from arch.covariance.kernel import Bartlett
from replications import OUTPUT
from scoreboard_peers import GARCH, HORIZON, Forecasts, coming_variance, garch, har, linear_surface

import bayesopt as bo

MODELS = {name.lower(): getattr(bo.models, name) for name in bo.models.__all__ if name.startswith(("SV", "Multi"))}
EVERY_MODEL = ("sv", "svjv", "svjr+floor", "svcj+floor", "svj+floor", "svj2+floor", "svj3+floor", "multiscale")


def ours(name: str, fitted: bo.MarketData, whole: bo.MarketData, folder: Path, **how: str | None) -> Forecasts:
    key, _, floor = name.partition("+")
    label = "_".join([name, *filter(None, how.values()), *fitted.dates[[0, -1]].strftime("%Y%m%d")])
    run = bo.fit(MODELS[key](floor=bool(floor)), fitted, folder / f"{label}.h5", **how)
    print(f"{name}: {run.verdict}", *run.warnings, sep="\n  ", flush=True)
    with warnings.catch_warnings(action="ignore"):
        study = bo.study(run).update(whole)
    errors = {when: study.option_errors(ahead=when == "ahead") for when in ("filtered", "ahead")}
    implied = pd.DataFrame({when: table.query("sample == 'new'")["model_implied"] for when, table in errors.items()})
    # A price with no time value has a volatility of zero, and stays in the score.
    implied = implied.fillna(0).set_axis(whole.quotes.index[-len(implied) :])
    laws = [run.model.dynamics(params, neutral=False) for params in study.parameters().to_dict("records")]
    loadings = np.mean([law.average(law.total_variance, HORIZON * whole.dt) for law in laws], axis=0)
    variance = loadings[0] + study.states(smoothed=False)[list(run.model.states)] @ loadings[1:]
    return Forecasts(implied, study.residuals(), variance)


def option_tables(contenders: dict[str, Forecasts], quotes: pd.DataFrame) -> dict[str, pd.DataFrame]:
    groups = {
        "moneyness": pd.cut(quotes["strike"] / quotes["forward"], [0, 0.9, 0.97, 1.03, 1.1, np.inf]),
        "days to maturity": pd.cut((quotes["expiry"] - quotes["date"]).dt.days, [0, 30, 90, 180, np.inf]),
    }
    tables = {}
    for when, title in {"filtered": "at the filtered state", "ahead": "a day ahead"}.items():
        implied = pd.DataFrame({name: c.implied[when] for name, c in contenders.items() if c.implied is not None})
        squares = implied.loc[quotes.index].sub(quotes["implied_volatility"], axis=0) ** 2
        for by, labels in groups.items():
            means = squares.groupby(labels, observed=True).mean().T.rename(columns=str).assign(all=squares.mean())
            tables[f"Option RMSE {title}, in volatility points, by {by}"] = 100 * means**0.5
    return tables


def sum_error(daily: np.ndarray) -> float:
    """Allowing for autocorrelation, after Newey and West."""
    return float(np.sqrt(len(daily) * Bartlett(daily, bandwidth=HORIZON).cov.long_run.item()))


def return_table(contenders: dict[str, Forecasts], days: pd.Index) -> pd.DataFrame:
    returns = {name: c.returns.loc[days] for name, c in contenders.items() if c.returns is not None}
    best, rows = max(GARCH, key=lambda name: returns[name]["log_score"].sum()), {}
    for name, table in returns.items():
        scores, leads = table["log_score"].to_numpy(), (table["log_score"] - returns[best]["log_score"]).to_numpy()
        rows[name] = {"log score": scores.sum(), "se": sum_error(scores)}
        rows[name] |= {"over the best GARCH": leads.sum(), "its se": sum_error(leads)}
        for tail in (0.05, 0.01):
            rows[name][f"beyond {1 - tail:.0%} VaR (of {tail * len(days):.0f})"] = (table["probability"] < tail).sum()
    return pd.DataFrame.from_dict(rows, orient="index")


def variance_table(contenders: dict[str, Forecasts], realized: pd.Series) -> pd.DataFrame:
    forecasts = pd.DataFrame({name: c.variance for name, c in contenders.items() if c.variance is not None})
    forecasts = forecasts.loc[realized.index]
    misses, ratios = 100 * (forecasts**0.5).sub(realized**0.5, axis=0), forecasts.rdiv(realized, axis=0)
    columns = {"RMSE, points": (misses**2).mean() ** 0.5, "bias, points": misses.mean()}
    return pd.DataFrame(columns | {"100 QLIKE": 100 * (ratios - np.log(ratios) - 1).mean()})


@click.command(help=__doc__)
@click.argument("prices")
@click.argument("options")
@click.argument("last_fitted")
@click.argument("models", nargs=-1)
@click.option("--rates", metavar="PATH")
@click.option("--realized", metavar="PATH", help="Realized variance, which only HAR sees.")
@click.option("--start", metavar="DATE")
@click.option("--end", metavar="DATE")
@click.option("--method", type=click.Choice(["mcmc", "ml"]), default="mcmc", show_default=True)
@click.option("--filter", help="As for `bayesopt fit`.")
@click.option("--out", type=click.Path(path_type=Path), default=OUTPUT / "scoreboard", help="The run files' folder.")
def main(
    last_fitted: str, models: tuple[str, ...], method: str, filter: str | None, out: Path, **files: str | None
) -> None:
    for name in models:
        if name.removesuffix("+floor") not in MODELS:
            raise click.UsageError(f"Unknown model {name}. Choose from {', '.join(MODELS)}.")
    try:
        whole, fitted = bo.load(**files), bo.load(**files | {"end": last_fitted, "realized": None})
        last = fitted.dates[-1]
        if whole.quotes.empty or (whole.dates > last).sum() <= HORIZON:
            raise click.UsageError(f"Give options, and over {HORIZON} days after the last fitted date.")
        out.mkdir(parents=True, exist_ok=True)
        contenders = {
            name: ours(name, fitted, replace(whole, realized=None), out, method=method, filter=filter)
            for name in models or EVERY_MODEL
        }
    except bo.InputError as error:
        raise click.ClickException(str(error)) from None
    contenders |= {name: garch(name, whole, last) for name in GARCH}
    contenders |= {"HAR": har(whole, last, logs=False), "HAR, logs": har(whole, last, logs=True)}
    contenders |= {f"surface, {states} a day": linear_surface(whole, last, states) for states in (1, 2, 3)}

    days = whole.dates[1:][np.isfinite(whole.returns) & (whole.dates[1:] > last)]
    tables = option_tables(contenders, whole.quotes[whole.quotes["date"] > last])
    tables[f"Returns on {len(days):,} new days"] = return_table(contenders, days)
    tables[f"Variance of the next {HORIZON} days"] = variance_table(contenders, coming_variance(whole)[days].dropna())
    for title, table in tables.items():
        print(f"\n{title}\n{table.round(2).to_string()}")


if __name__ == "__main__":
    main()
