"""Multiscale on real volatility options: the VSTOXX, its options and its futures, with the Euro Stoxx 50's returns.

python runs/vstoxx.py INDICES VSTOXX OPTIONS FUTURES   # the first two are STOXX's own histories
"""

import sys

from replications import OUTPUT

import bayesopt as bo
from bayesopt.models import Multiscale


def main(indices: str, vstoxx: str, options: str, futures: str) -> None:
    sources = {"vix": vstoxx, "vix_options": options, "vix_futures": futures, "columns": {"vix": "V2TX"}}
    data = bo.load(indices, symbol="SX5E", rates=0.002, **sources, vix_select="bins", start="2014-01", end="2014-03")
    OUTPUT.mkdir(exist_ok=True)
    run = bo.fit(Multiscale(), data, OUTPUT / "vstoxx.h5", method="ml", filter="gaussian")
    study = bo.study(run)
    print(run)
    for by in ((), "moneyness", "maturity"):
        errors = study.pricing_errors(by, "vix")
        print(errors[["quotes"]].join(100 * errors[["implied_bias", "implied_rmse"]]).round(1).to_string())
    print(f"Futures' RMSE: {100 * (study.future_errors()['price_error'] ** 2).mean() ** 0.5:.2f} points")
    print(f"Quotes with no model volatility: {study.option_errors('vix')['implied_error'].isna().sum()}")


if __name__ == "__main__":
    main(*sys.argv[1:])
