"""What a user waits for, against an earlier release. Both sides run the same command, each with its own defaults."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import FOLDER, OUTPUT, Inputs, report

import bayesopt as bo
from bayesopt.cli.shared import NOT_CONVERGED

RELEASE = "72014e4"
WINDOWS = ((0, 3), (2, 6), (4, 4), (7, 6), (9, 4))  # (years skipped, years)


def checkouts() -> tuple[Path, Path]:
    """The release's and ours."""
    if not (earlier := OUTPUT / RELEASE).exists():
        archive = subprocess.run(["git", "archive", RELEASE], cwd=FOLDER.parent, stdout=subprocess.PIPE, check=True)
        earlier.mkdir(parents=True)
        subprocess.run(["tar", "-x"], cwd=earlier, input=archive.stdout, check=True)
    return earlier, FOLDER.parent


def seconds(checkout: Path, *arguments: object, **environment: str) -> float:
    """The wall time of one command. Only the release may fail to converge, which then flatters it."""
    command, start = [sys.executable, "-m", "bayesopt", *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, cwd=checkout, env=os.environ | environment, capture_output=True, text=True)
    if done.returncode not in (0, NOT_CONVERGED if checkout != FOLDER.parent else 0):
        sys.exit(f"{' '.join(command)} failed in {checkout}:\n{done.stdout}{done.stderr}")
    return time.perf_counter() - start


def fit_times(model: str, *requests: list, reported: bool = False) -> np.ndarray:
    """(side, request): of each fit or, if `reported`, of its report. A short fit compiles the kernels first."""
    end = (first_date(requests[0]) + pd.DateOffset(months=3)).date()
    short, times = [*requests[0], "--end", end, "--draws", 10, "--warmup", 10], []
    for side, checkout in zip(("release", "ours"), checkouts(), strict=True):
        fit_time(checkout, model, short, reported)
        times.append([fit_time(checkout, model, request, reported) for request in requests])
        print(f"  {side}: {', '.join(f'{each:.0f} s' for each in times[-1])}", flush=True)
    return np.array(times)


def fit_time(checkout: Path, model: str, request: list, reported: bool) -> float:
    with TemporaryDirectory() as folder:
        run = Path(folder, "run.h5")
        fitting = seconds(checkout, "fit", model, *request, "--out", run, "--quiet")
        return seconds(checkout, "report", run, "--out", run.with_suffix(".html")) if reported else fitting


def first_date(request: list) -> pd.Timestamp:
    return pd.Timestamp(request[request.index("--start") + 1])


def joint_files(inputs: Inputs) -> list:
    """The user's over the dates of their quotes, or 13 simulated years."""
    if inputs.options:
        prices, options = Path(inputs.prices).resolve(), Path(inputs.options).resolve()
    else:
        with TemporaryDirectory() as folder:
            seconds(FOLDER.parent, "simulate", "svcj", "--days", 3272, "--out", Path(folder, "panel"))
            panel = Path(shutil.copytree(Path(folder, "panel"), OUTPUT.resolve() / "panel", dirs_exist_ok=True))
        prices, options = panel / "prices.csv", panel / "options.csv"
    first, last = bo.load(prices, options=options).quotes["date"].agg(["min", "max"])
    return ["--prices", prices, "--options", options, "--start", first.date(), "--end", last.date()]


def joint_sv(inputs: Inputs):
    """A converged joint fit of SV."""
    release, ours = fit_times("sv", joint_files(inputs))[:, 0]
    report("times faster", release / ours, 2)


def returns_svcj(inputs: Inputs):
    """A converged fit of SVCJ to returns alone."""
    data, file = inputs.returns(), OUTPUT.resolve() / "closes.csv"
    OUTPUT.mkdir(exist_ok=True)
    pd.DataFrame({"date": data.dates, "close": data.closes}).to_csv(file, index=False)
    release, ours = fit_times("svcj", ["--prices", file, "--start", data.dates[0].date()])[:, 0]
    report("times faster", release / ours, 2)


def joint_svcj(inputs: Inputs):
    """Converged joint fits of SVCJ at five seeds."""
    files = joint_files(inputs)
    release, ours = fit_times("svcj", *([*files, "--seed", seed] for seed in range(1, 6)))
    report("times faster, the medians", np.median(release) / np.median(ours), 3)
    report("our slowest over our median", ours.max() / np.median(ours), 1.5, at_most=True)


def windows_svcj(inputs: Inputs):
    """Converged joint fits of SVCJ on five windows of three to six years."""
    files = joint_files(inputs)
    year = first_date(files).year
    spans = (
        ["--start", f"{year + skip}-01-01", "--end", f"{year + skip + years - 1}-12-31"] for skip, years in WINDOWS
    )
    release, ours = fit_times("svcj", *([*files, *span] for span in spans))
    report("times faster, the slowest of each", release.max() / ours.max(), 3)


def report_svcj(inputs: Inputs):
    """The report of a joint fit of SVCJ."""
    release, ours = fit_times("svcj", joint_files(inputs), reported=True)[:, 0]
    report("times faster", release / ours, 3)


def cold_demo(inputs: Inputs):
    """`bayesopt demo` with an empty compile cache."""
    times = []
    for checkout in checkouts():
        with TemporaryDirectory() as folder:
            times.append(seconds(checkout, "demo", "--out", Path(folder, "demo.h5"), "--quiet", NUMBA_CACHE_DIR=folder))
    report("times faster, {:.0f} s to {:.0f} s".format(*times), times[0] / times[1], 2)
