"""A model's named parameters, and the checks on the values and priors that users give them."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

from .errors import InputError
from .given_priors import as_prior, is_from_scipy
from .priors import LogNormal, Normal, Prior

Params = Mapping[str, float]
DERIVATIVES = ("options", "vix_options")


@dataclass(frozen=True)
class Parameter:
    """One of a model's numbers.

    Attributes:
        prior: The default prior, its text, or a frozen SciPy distribution.
        example: A plausible value, for simulations and for the starts of a fit.
        low, high: The values that the model can take; `closed` says whether those two are among them.
        default: The value when left out, for premia.
        needs_options: Whether only index options identify it.
        needs: Kinds of data, any of which identifies it: "returns", "options", "vix", "realized" or "vix_options".
            VIX futures count as VIX options.
        equals: The parameter whose value it takes when left out, for one that differs between the measures.
        held: Whether a fit holds it at its `default` unless it is given a prior.
        times: Sample the product with this parameter, which the data pin better than either.
        premium_on: Sample that parameter less this premium, which is what options pin.
    """

    name: str
    prior: Prior
    example: float
    low: float = -math.inf
    high: float = math.inf
    closed: bool = False
    default: float | None = None
    needs_options: bool = False
    times: str | None = None
    premium_on: str | None = None
    needs: tuple[str, ...] = ()
    equals: str | None = None
    held: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.prior, str) or is_from_scipy(self.prior):
            object.__setattr__(self, "prior", as_prior(self.prior))

    def is_identified_by(self, sources: Collection[str]) -> bool:
        needs = (*self.needs, "options") if self.needs_options else self.needs
        return not needs or any(("vix_options" if source == "vix_futures" else source) in needs for source in sources)

    def checked(self, value: object) -> float:
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"{self.name} must be a finite number, not {value!r}.")
        number = float(value)
        if not (self.low < number < self.high or (self.closed and number in (self.low, self.high))):
            raise InputError(f"{self.name} = {number:g} is impossible: it must be {self._range}.")
        return number

    def checked_prior(self, value: Prior | str) -> Prior:
        prior = as_prior(value)
        if isinstance(prior, Normal):
            return replace(prior, low=max(prior.low, self.low), high=min(prior.high, self.high))
        if prior.low < self.low or prior.high > self.high:
            raise InputError(
                f"The prior {prior} allows impossible values: {self.name} must be {self._range}. Narrow it."
            )
        return prior

    @property
    def _range(self) -> str:
        if self.high == math.inf:
            return f"{'at least' if self.closed else 'above'} {self.low:g}"
        return f"{'' if self.closed else 'strictly '}between {self.low:g} and {self.high:g}"


def positive(name: str, median: float, spread: float, example: float, closed: bool = True, **more: Any) -> Parameter:
    """One that cannot be negative, with a lognormal prior whose log has the sd `spread`."""
    return Parameter(name, LogNormal(round(math.log(median), 2), spread), example, low=0, closed=closed, **more)


def physical(neutral: Parameter, example: float, needs: tuple[str, ...] = DERIVATIVES) -> Parameter:
    """The same quantity under the physical measure. Without prices to tell the two apart they are one."""
    return Parameter(f"{neutral.name}_p", neutral.prior, example, low=0, closed=True, equals=neutral.name, needs=needs)
