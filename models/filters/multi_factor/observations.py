"""The measurements other than options, as the compiled filters read them. Every array is by date; NaN is a gap."""

from typing import NamedTuple

from ...core.types import Array


class Observations(NamedTuple):
    excess: Array  # the return into the date, less carry
    squared_vix: Array
    vix_loadings: Array  # of the squared VIX on (1, x)
    vix_precision: Array  # one over its error's variance, times its weight
    log_realized: Array  # less its bias
    realized_loadings: Array  # of the total variance on (1, x)
    persistence: Array  # of the realized variance's error; zero after a gap
    realized_precision: Array
    constants: Array  # the log-density of all the date's measurements at zero error
    weighs_vix_moves: bool  # whether the Gaussian filter learns from their sizes
