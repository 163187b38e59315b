"""What a book of options needs of a model, for options on the index and on the VIX."""

from functools import partial

from ..affine.protocol import AffineModel, transform_table
from ..core.parameters import Params
from ..core.types import Array, ComplexArray
from .book import Solver
from .vix import log_moments


def book_solvers(model: AffineModel, params: Params) -> tuple[Solver, Solver]:
    def on_vix(s: ComplexArray, maturities: Array) -> ComplexArray:
        return log_moments(model.checked_dynamics(params, neutral=True), s, maturities)

    return partial(transform_table, model, params), on_vix
