"""What the benchmarks share: their data, fresh processes with and without AVX-512, and the peers' environments."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
from llvmlite import binding

import bayesopt as bo
from bayesopt.models import Model

FOLDER = Path(__file__).parent
OUTPUT = FOLDER / "output"
PEERS = {
    "particles": ["particles==0.4", "numpy<2"],
    "numpyro": ["numpyro"],
    "adaptive": ["pocomc==1.2.6", "torch==2.13.0", "nautilus-sampler==1.0.6", "--editable", str(FOLDER.parent)],
}
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_AVX2 = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+avx2,+fma",
    "OPENBLAS_CORETYPE": "Haswell",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
}


@dataclass(frozen=True)
class Inputs:
    """A user's own files, or None for `arch`'s S&P 500 closes and simulated panels."""

    prices: str | None = None
    options: str | None = None
    vix: str | None = None
    realized: str | None = None

    def returns(self) -> bo.MarketData:
        from arch.data import sp500

        return bo.load(self.prices or sp500.load()["Close"])

    def panel(self, model: Model, **simulation: Any) -> bo.MarketData:
        return bo.load(self.prices, self.options) if self.options else model.simulate(model.example, **simulation)


def fresh(function: Callable, *arguments: Any, environment: dict[str, str] | None = None) -> Any:
    """Call in a new process, with one BLAS thread."""
    with (
        mock.patch.dict(os.environ, ONE_THREAD | (environment or {})),
        ProcessPoolExecutor(1, get_context("spawn")) as pool,
    ):
        return pool.submit(function, *arguments).result()


def each_processor(function: Callable, *arguments: Any) -> Iterator[tuple[str, Any]]:
    """Our side of a case, natively and, where the processor has AVX-512, without it. Peers always run natively."""
    wide = binding.get_host_cpu_features().get("avx512f", False)
    yield "AVX-512" if wide else "native", fresh(function, *arguments)
    if wide:
        yield "AVX2", fresh(function, *arguments, environment=_AVX2)


def peer_python(name: str) -> Path:
    """The interpreter of the peer's own environment, which is made on first use."""
    home = OUTPUT / f"{name}-environment"
    if not (home / "installed").exists():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([home / "bin/pip", "install", "--quiet", *PEERS[name]], check=True)
        (home / "installed").touch()
    return home / "bin/python"


def run_peer(name: str, request: dict) -> Any:
    command = [peer_python(name), FOLDER / "peers" / f"with_{name}.py"]
    reply = subprocess.run(
        command, input=json.dumps(request), stdout=subprocess.PIPE, text=True, check=True, env=os.environ | ONE_THREAD
    )
    return json.loads(reply.stdout)


def timed(function: Callable[[int], Any], repeats: int) -> tuple[list, float]:
    """The results for the seeds 1 to `repeats`, and CPU seconds for each, after one call that may compile."""
    function(0)
    start = time.process_time()
    results = [function(seed) for seed in range(1, repeats + 1)]
    return results, (time.process_time() - start) / repeats


def require_agreement(what: str, difference: Any, allowed: Any) -> None:
    if not np.all(np.abs(difference) <= allowed):
        sys.exit(f"The answers disagree on {what}: by {difference}, where {allowed} is allowed.")


def report(label: str, ratio: float, target: float, at_most: bool = False) -> None:
    met = ratio <= target if at_most else ratio >= target
    figure = f"{ratio:,.0f}" if ratio >= 100 else f"{ratio:.2f}"
    print(f"  => {label}: {figure} (target {'at most ' * at_most}{target:,}: {'met' if met else 'MISSED'})", flush=True)
