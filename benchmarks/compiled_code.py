"""What the compiler made of the hot loops, and how long it takes to get going."""

import re
import subprocess
import sys
import time

import numba
import numpy as np
from harness import Inputs, each_processor, fresh, report
from numba.core.event import install_recorder

from bayesopt.models import SVCJ
from bayesopt.models.core import jit
from bayesopt.models.filters.one_factor import auxiliary, forward, nodes
from bayesopt.models.filters.one_factor.lattice import Lattice
from bayesopt.models.pricing import surface


def vector_widths():
    """By hot loop, the most doubles that one of its multiplications handles."""
    law, reals, whole = SVCJ().transition(SVCJ().example), np.zeros(1), np.zeros(1, dtype=np.int64)
    table, advice = np.zeros((1, 1)), np.zeros((1, 1), dtype=np.float32)
    cloud, lattice = auxiliary.ParticleCloud(*[reals] * 3), Lattice(1, 1, 0.0, 0.0)
    scratch = auxiliary.Scratch(*[reals] * 7, *[np.zeros(1, dtype=np.uint32)] * 5)
    layout = surface.QuoteLayout(whole, table, whole, table, reals, whole)
    calls = {
        auxiliary.weigh_branches: (law, 0.0, advice, 1, cloud, scratch),
        auxiliary.move_calm: (law, 0.0, lattice, reals, cloud),
        auxiliary.move_jumpers: (law, 0.0, lattice, reals, cloud),
        forward.spread_calm: (nodes.make_nodes(0.1, 1.0), slice(0, 1), forward.new_sources(1), reals),
        nodes.fill_jump_row: (forward.new_sources(1), 0, reals, reals),
        surface.fill_integrand: (0j, 0j, 0j, 0j, reals, reals, reals),
        surface.add_errors: (reals, layout, 0, 1, True, table),
    }
    widths = {}
    for function, arguments in calls.items():
        alone, signature = numba.njit(**jit.OPTIONS)(function), tuple(map(numba.typeof, arguments))
        alone.compile(signature)
        found = re.findall(r"fmul[a-z ]* <(\d+) x double>", alone.inspect_llvm(signature))
        widths[function.__name__] = max(map(int, found), default=1)
    return widths


def vector_instructions(inputs: Inputs):
    """The width of each hot loop in the compiled code."""
    for processor, widths in each_processor(vector_widths):
        print(f"  {processor}: {widths}")
        report("doubles an instruction, at the least", min(widths.values()), 2)


def compilations():
    with install_recorder("numba:compile") as recorder:
        data = SVCJ().simulate(SVCJ().example, days=5)
        for filter in ("auxiliary", "grid"):
            SVCJ().log_likelihood(SVCJ().example, data, filter)
    return len(recorder.buffer) // 2


def start_up(inputs: Inputs):
    """Importing, asking for help, and a second start."""
    for label, arguments in [("import bayesopt", ["-c", "import bayesopt"]), ("--help", ["-m", "bayesopt", "--help"])]:
        start = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        report(f"seconds for {label}", time.perf_counter() - start, 1, at_most=True)
    fresh(compilations)
    report("functions compiled by a second start", fresh(compilations), 0, at_most=True)
