"""Run the benchmarks: the quick ones, or those named. Nothing else should be using the processor."""

import argparse

import compiled_code
import contagion
import filters
import kalman
import option_term
import samplers_compared
import scaling
import whole_fits
from harness import Inputs

CASES = {
    "filter": filters.against_particles,
    "tempered": filters.against_tempered,
    "svj3": filters.against_paper_svj3,
    "options": option_term.against_quantlib,
    "nuts": samplers_compared.against_nuts,
    "schedules": samplers_compared.against_other_schedules,
    "kalman": kalman.against_uncollapsed,
    "contagion": contagion.against_scipy,
    "fit-contagion": contagion.whole_maximum,
    "cores": scaling.two_cores,
    "workers": scaling.many_workers,
    "size": scaling.ten_times_the_data,
    "growth": scaling.growing_index,
    "vectors": compiled_code.vector_instructions,
    "start": compiled_code.start_up,
}
LONG = {
    "adaptive": samplers_compared.against_adaptive_samplers,
    "fit-sv": whole_fits.joint_sv,
    "fit-returns": whole_fits.returns_svcj,
    "fit-svcj": whole_fits.joint_svcj,
    "fit-windows": whole_fits.windows_svcj,
    "smooth": whole_fits.smooth_svj3,
    "demo": whole_fits.cold_demo,
}
"""They take hours together, so they run only when named."""

if __name__ == "__main__":
    known, parser = CASES | LONG, argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(known))
    parser.add_argument("--prices", help="your own closes, in place of the S&P 500's")
    parser.add_argument("--options", help="your own quotes, in place of simulated ones")
    parser.add_argument("--vix", help="your own VIX, for `smooth`")
    parser.add_argument("--realized", help="your own realized variance, for `smooth`")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(known):
        parser.error(f"no case {unknown.pop()!r}: choose from {', '.join(known)}")
    for name in arguments.cases or CASES:
        print(f"\n{name}: {known[name].__doc__}", flush=True)
        known[name](Inputs(arguments.prices, arguments.options, arguments.vix, arguments.realized))
