"""What a user waits for, against an earlier release. Both sides run the same command, each with its own defaults."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from harness import FOLDER, ONE_THREAD, OUTPUT, Inputs, report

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
    """(side, request), then the first fit's report if `reported`. A short fit compiles the kernels beforehand."""
    end = (first_date(requests[0]) + pd.DateOffset(months=3)).date()
    short, times = [*requests[0], "--end", end, "--draws", 10, "--warmup", 10], []
    for checkout in checkouts():
        command_times(checkout, model, short, reported)
    for request in requests:  # the sides take turns, in case the machine's speed drifts
        times.append([command_times(each, model, request, reported and not times) for each in checkouts()])
        for release, ours in zip(*times[-1], strict=True):
            print(f"  the release: {release:.0f} s; ours: {ours:.0f} s", flush=True)
    fits, reports = [[side[0] for side in both] for both in times], np.array(times[0])[:, 1:]
    return np.hstack([np.transpose(fits), reports])


def command_times(checkout: Path, model: str, request: list, reported: bool) -> list[float]:
    with TemporaryDirectory() as folder:
        run = Path(folder, "run.h5")
        fitting = seconds(checkout, "fit", model, *request, "--out", run, "--quiet")
        return [fitting, seconds(checkout, "report", run, "--out", run.with_suffix(".html"))] if reported else [fitting]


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
    """Converged joint fits of SVCJ at five seeds, and the first one's report."""
    files = joint_files(inputs)
    times = fit_times("svcj", *([*files, "--seed", seed] for seed in range(1, 6)), reported=True)
    (release, ours), reports = times[:, :-1], times[:, -1]
    report("times faster, the medians", np.median(release) / np.median(ours), 3)
    report("our slowest over our median", max(ours) / np.median(ours), 1.5, at_most=True)
    report("times faster, the report", reports[0] / reports[1], 3)


def windows_svcj(inputs: Inputs):
    """Converged joint fits of SVCJ on five windows of three to six years."""
    files = joint_files(inputs)
    year = first_date(files).year
    spans = (
        ["--start", f"{year + skip}-01-01", "--end", f"{year + skip + years - 1}-12-31"] for skip, years in WINDOWS
    )
    release, ours = fit_times("svcj", *([*files, *span] for span in spans))
    report("times faster, the slowest of each", release.max() / ours.max(), 3)


def smooth_svj3(inputs: Inputs):
    """One smooth likelihood of SVJ3 on three years: simulated, or your own from March 2006 with weekly quotes."""
    with TemporaryDirectory() as folder:
        if inputs.options:
            request = {name: str(Path(file).resolve()) for name, file in vars(inputs).items() if file}
            request |= {"select": "weekly", "start": "2006-03", "end": "2009-02"}
        else:
            seconds(FOLDER.parent, "simulate", "svj3", "--days", 754, "--out", Path(folder, "sample"))
            request = {name: f"{folder}/sample/{name}.csv" for name in ("prices", "options", "vix")} | {"select": "all"}
        command = [sys.executable, "-c", (FOLDER / "peers/in_a_checkout.py").read_text(), json.dumps(request)]
        release, ours = (
            float(subprocess.check_output(command, cwd=each, env=os.environ | ONE_THREAD)) for each in checkouts()
        )
    report(f"times faster, {release:.1f} ms to {ours:.1f} ms", release / ours, 2)


def cold_demo(inputs: Inputs):
    """`bayesopt demo` with an empty compile cache."""
    times = []
    for checkout in checkouts():
        with TemporaryDirectory() as folder:
            times.append(seconds(checkout, "demo", "--out", Path(folder, "demo.h5"), "--quiet", NUMBA_CACHE_DIR=folder))
    report("times faster, {:.0f} s to {:.0f} s".format(*times), times[0] / times[1], 2)
