"""CPU time and peak memory of `load` on an option panel, and on ten times as much.

    python benchmarks/loading.py                  # a simulated panel of 756,000 quotes
    python benchmarks/loading.py PRICES OPTIONS   # your own tidy files

The larger panel lists every contract again at nine nearby strikes. Each load runs in a process of its own.
"""

import gzip
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from bayesopt.data import load
from bayesopt.models.pricing.black import black_price


def simulate(folder: Path) -> tuple[Path, Path]:
    rng = np.random.default_rng(0)
    dates = pd.bdate_range("2003-01-02", periods=3000)
    closes = pd.DataFrame({"date": dates, "close": (2000 * np.exp(rng.normal(0, 0.005, 3000).cumsum())).round(2)})
    terms = [dates, [2, 5, 9, 13, 26, 50], np.arange(-10, 11), ["C", "P"]]
    quotes = pd.MultiIndex.from_product(terms, names=["date", "weeks", "step", "type"]).to_frame(index=False)
    quotes = quotes.merge(closes.rename(columns={"close": "underlying"}))
    days = 7 * quotes.pop("weeks")
    quotes["expiry"] = quotes["date"] + pd.to_timedelta(days, unit="D")
    quotes["strike"] = 25 * (quotes["underlying"] // 25 + quotes.pop("step"))
    contract = {"forward": quotes["underlying"], "strike": quotes["strike"], "maturity": days / 365}
    quotes["mid"] = black_price(0.2, **contract, call=quotes["type"] == "C").round(2)
    quotes["volume"], quotes["open_interest"] = rng.integers(1, 10_000, (2, len(quotes)))
    closes.to_csv(folder / "prices.csv", index=False)
    quotes.to_csv(folder / "options.csv.gz", index=False, compression={"method": "gzip", "compresslevel": 1})
    return folder / "prices.csv", folder / "options.csv.gz"


def enlarge(options: Path, target: Path) -> Path:
    quotes = pd.read_csv(options, dtype=str)
    with gzip.open(target, "wt", compresslevel=1) as stream:
        for copy in range(10):
            strikes = quotes["strike"].astype(float) + copy / 100
            quotes.assign(strike=strikes).to_csv(stream, index=False, header=copy == 0)
    return target


def measure(prices: Path, options: Path) -> tuple[int, float, float]:
    """Quotes read, CPU seconds, and the process's peak memory in MB."""
    start = time.process_time()
    data = load(prices, options, rates=0.02)
    seconds = time.process_time() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return len(data.quotes) + sum(data.dropped.values()), seconds, megabytes


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as name,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as fresh,
    ):
        folder = Path(name)
        prices, options = map(Path, sys.argv[1:]) if sys.argv[1:] else fresh.submit(simulate, folder).result()
        larger = fresh.submit(enlarge, options, folder / "larger.csv.gz").result()
        results = [fresh.submit(measure, prices, path).result() for path in (options, larger)]
    for rows, seconds, megabytes in results:
        print(f"{rows:>10,} quotes {seconds:6.1f} s {megabytes:6.0f} MB")
    print("Ratios: {:.1f} in quotes, {:.1f} in time, {:.1f} in memory".format(*np.divide(results[1], results[0])))


if __name__ == "__main__":
    main()
