"""Compiles the default filter in two halves, which two processes can do at once. As a program, it does the grid's."""

import numpy as np

from ...affine.transition import Transition
from ...pricing.panel import OptionTerm
from ..result import History
from .auxiliary import auxiliary_filter, make_plan
from .guide import blind_guide, make_guide

_LAW = Transition(drift=0.0, risk_price=0.0, inflow=0.1, reversion=3.0, leverage=-0.2, own_volatility=0.3)
_INPUTS = _LAW, History(np.full(2, 0.01), np.ones(3)), OptionTerm.absent(3)


def compile_particles() -> None:
    auxiliary_filter(*_INPUTS, make_plan(blind_guide(_LAW, 2), 16), 0)


if __name__ == "__main__":
    make_guide(*_INPUTS)
