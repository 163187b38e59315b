"""`check_model`: whether a model is admissible, and whether its transform, simulator and filter agree."""

from __future__ import annotations

import inspect
import textwrap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..affine import riccati
from ..affine.dynamics import Dynamics
from ..affine.protocol import complete_values, evaluate_dynamics
from ..core.arguments import checked_seed
from ..core.error_parameters import ERROR_PARAMETERS
from ..core.errors import InputError
from ..core.parameters import Params
from ..core.priors import Prior
from ..core.types import Array
from ..model import Model
from ..simulation.paths import JUMP_STATES
from . import monte_carlo

LIMIT = 4.0  # standard errors
_TOLERANCE = 1e-6
_SOURCES = ("returns", "options", "vix", "realized", "vix_options")
_ARGUMENTS = np.array([0.5 + 0j, 0.5 + 1j, 0.5 + 4j, 0.5 + 15j, 0.5 + 60j, 2j, -7j])
_MATURITIES = np.array([0.02, 0.25, 1.0, 5.0])

Laws = Mapping[str, Dynamics]
"""By measure: "physical", and "pricing" if the model has one."""


@dataclass(frozen=True)
class Check:
    """`passed` is None for a check that does not apply, or that an earlier failure prevents."""

    passed: bool | None
    message: str


class Checks(dict[str, Check]):
    """By name. Print it for the findings in words."""

    @property
    def failed(self) -> list[str]:
        return [name for name, check in self.items() if check.passed is False]

    @property
    def passed(self) -> bool:
        return not self.failed

    def __repr__(self) -> str:
        marks, fill = {True: "ok", False: "FAILED", None: "-"}, partial(textwrap.fill, subsequent_indent=" " * 20)
        lines = [fill(f"{name:<12}{marks[check.passed]:<8}{check.message}", 100) for name, check in self.items()]
        return "\n".join([*lines, f"Failed: {', '.join(self.failed)}." if self.failed else "No check failed."])


def check_model(model: Model, params: Params | None = None, *, seed: int = 0) -> Checks:
    """Run the checks of docs/own-model.md at `params`, by default the model's example. It takes a few seconds.

    Returns:
        The outcome of each check. Print it, or use its `passed` and `failed`.

    Example:
        >>> print(bo.models.check_model(bo.models.SV()))
    """
    if not isinstance(model, Model):
        raise InputError(f"The model must be an instance, such as SV(), not {model!r}.")
    if params is not None and not hasattr(params, "items"):
        raise InputError("params maps names to numbers. Leave it out for the model's example.")
    rng = np.random.default_rng(checked_seed(seed))
    params = complete_values(model, model.example if params is None else params)
    try:
        laws = _laws(model, params)
    except InputError as error:
        return Checks(definition=Check(False, str(error)))
    checks = Checks(
        definition=Check(True, f"The factors are the states: {', '.join(model.states)}."),
        parameters=_judged(_parameter_faults(model, params), "Each has an effect, and an example inside its prior."),
        admissible=_judged(_sign_faults(laws), "Factors, intensities and the variance cannot turn negative."),
        measures=_judged(_measure_faults(laws), "The two measures have the same volatilities and correlations."),
        stationary=_judged(filter(None, [laws["physical"].why_no_stationary_law]), "The factors have a long-run law."),
    )
    later: dict[str, Callable[[], Check]] = {
        "martingale": partial(_martingale, model, params, laws),
        "transform": partial(_transform, model, params, laws),
        "transition": partial(_transition, model, params, laws),
        "prices": partial(_prices, model, params, laws, rng),
        "simulator": partial(_simulator, model, params, laws, rng),
        "filter": partial(_filter, model, params, laws, rng),
    }
    sound = checks["admissible"].passed and checks["stationary"].passed
    for name, run in later.items():
        try:
            checks[name] = run() if sound else Check(None, "Not run, because of the failure above.")
        except InputError as error:
            checks[name] = Check(False, str(error))
    return checks


def _laws(model: Model, params: Params) -> Laws:
    if isinstance(model.states, str) or set(model.states) & {*JUMP_STATES, *params}:
        raise InputError(f"`states` is a tuple of names, as in ('v',), other than parameters and {JUMP_STATES}.")
    if list(inspect.signature(model.dynamics).parameters)[1:2] != ["neutral"]:
        raise InputError("The method must be `dynamics(self, params, neutral)`, even if it ignores `neutral`.")
    measures = ("physical", "pricing") if model.defines("dynamics") else ("physical",)
    laws = {measure: evaluate_dynamics(model, params, neutral=measure == "pricing") for measure in measures}
    for measure, law in laws.items():
        if not np.isfinite(_numbers(law)).all():
            raise InputError(f"A {measure} coefficient is not finite. Keep each jump's `tail` and `slope` below 1.")
    return laws


def _numbers(law: Dynamics) -> Array:
    return np.concatenate(law.coefficients, axis=None)


def _judged(faults: Iterator[str], otherwise: str) -> Check:
    found = " ".join(dict.fromkeys(faults))
    return Check(not found, found or otherwise)


def _parameter_faults(model: Model, params: Params) -> Iterator[str]:
    def effects(params: Params) -> Array:
        own = model.transform(params, _ARGUMENTS, _MATURITIES[:1]) if model.defines("transform") else ()
        return np.concatenate([*map(_numbers, _laws(model, params).values()), *own], axis=None)

    own = [p for p in model.parameters if p.name in params]
    nudged = dict(params) | {p.name: 0.99 * params[p.name] or 1e-3 for p in own}  # a zero can switch others off
    for p in own:
        idle = np.array_equal(effects(nudged), effects(nudged | {p.name: 0.99 * nudged[p.name]}))
        if p.name in ERROR_PARAMETERS:
            yield from [f"{p.name} is the name of a measurement error's parameter. Choose another."] * (not idle)
            continue
        if idle:
            yield f"{p.name} changes nothing. Use it in `dynamics`, or remove it."
        if sum(other.name == p.name for other in own) > 1:
            yield f"{p.name} is listed twice."
        if set(p.needs) - set(_SOURCES):
            yield f"The `needs` of {p.name} must be a tuple drawn from {_SOURCES}."
        elif p.needs and p.default is None and p.equals is None:
            yield f"{p.name} is left out of a fit without the data that it `needs`, so give it a `default`."
        if not isinstance(prior := model.priors.get(p.name), Prior | None):
            yield f"The prior of {p.name} is {prior!r}. Give an object, such as Uniform(0, 1)."
        elif prior is p.prior and not (p.held or p.prior.low <= p.example <= p.prior.high):
            yield f"The example of {p.name}, {p.example:g}, is outside its prior, {prior}."


def _sign_faults(laws: Laws) -> Iterator[str]:
    for measure, dynamics in laws.items():
        law, under = dynamics.coefficients, f"Under the {measure} measure"
        if law.variance.min() < 0 or not law.variance.any():
            yield f"{under} the variance must be a sum of positive terms."
        for place, (name, factor) in enumerate(dynamics.factors.items()):
            if np.delete(law.drift[place], place + 1).min() < 0:
                yield f"{under} {name} has a negative inflow: its drift may fall only with {name} itself."
            if factor.volatility < 0:
                yield f"The volatility of {name} is negative."
            if abs(factor.rho) > 1:
                yield f"The rho of {name} is {factor.rho:g}, which is no correlation."
            elif factor.rho and not law.variance[place + 1]:
                yield f"The rho of {name} has no effect, since {name} is no part of the return's variance."
        for place in range(len(law.mean)):
            if law.intensity[place].min() < 0:
                yield f"{under} the intensity of jump {place + 1} has a negative term."
            if law.moves[place].min() < 0 or law.sd[place] < 0:
                yield f"{under} jump {place + 1} lowers a factor, or has a negative sd."


def _measure_faults(laws: Laws) -> Iterator[str]:
    physical, neutral = laws["physical"].coefficients, laws.get("pricing", laws["physical"]).coefficients
    shared = {"variance": "The return's variance", "volatility": "A factor's volatility", "covariance": "A covariance"}
    for field, what in shared.items():
        if not np.allclose(getattr(physical, field), getattr(neutral, field), rtol=_TOLERANCE, atol=0):
            yield f"{what} differs between the measures, which allows arbitrage. Only drifts and jumps may differ."
            return
    if physical.intensity.any() != neutral.intensity.any():
        yield "There are jumps under only one of the measures, which allows arbitrage."


def _martingale(model: Model, params: Params, laws: Laws) -> Check:
    if "pricing" not in laws and not model.defines("transform"):
        return Check(None, "The model has no pricing measure.")
    constant, loadings = model.transform(params, np.ones(1, complex), _MATURITIES[:3])
    gap = np.abs(np.column_stack([constant, loadings])).max()
    if gap < _TOLERANCE:
        return Check(True, "The forward is a martingale under the pricing measure.")
    remedy = "Check its compensator" if model.defines("transform") else "Leave `drift` out when `neutral` is true"
    return Check(False, f"The forward is no martingale: the transform at z = 1 is off by {gap:.2g}. {remedy}.")


def _transform(model: Model, params: Params, laws: Laws) -> Check:
    if not (model.defines("transform") and "pricing" in laws):
        return Check(None, "The model does not have both a `transform` and `dynamics` of its own.")
    where, state = (_ARGUMENTS, _MATURITIES[:, None]), laws["physical"].stationary_moments()[0]
    own, solved = model.transform(params, *where), riccati.transform(laws["pricing"], *where)
    if [np.shape(part) for part in own] != [part.shape for part in solved]:
        return Check(False, "`transform` must return A in the broadcast shape, and B with a last axis over the states.")
    states = np.vstack([state, 2 * np.diag(state)]).T
    gaps = np.abs(np.exp(own[0][..., None] + own[1] @ states) - np.exp(solved[0][..., None] + solved[1] @ states))
    if gaps.max() < _TOLERANCE:
        return Check(True, f"`transform` is that of `dynamics`, to {gaps.max():.0e}.")
    term, argument, _ = np.unravel_index(gaps.argmax(), gaps.shape)
    place = f"z = {_ARGUMENTS[argument]:g} and maturity {_MATURITIES[term]:g}"
    return Check(False, f"`transform` differs from that of `dynamics` by {gaps.max():.2g}, at {place}.")


def _transition(model: Model, params: Params, laws: Laws) -> Check:
    if not (model.defines("transition") and model.defines("dynamics")):
        return Check(None, "The model does not have both a `transition` and `dynamics` of its own.")
    if len(model.states) > 1:
        return Check(False, "`transition` describes one factor, and this model has more. Remove it.")
    start = (1j * np.arange(len(_ARGUMENTS))[None]).astype(complex)
    own, implied = (
        riccati.integrate(law, _ARGUMENTS, _MATURITIES[:2], start)
        for law in (laws["physical"], Model.dynamics(model, params, neutral=False))
    )
    if np.allclose(own, implied, rtol=_TOLERANCE, atol=_TOLERANCE):
        return Check(True, "`transition` is the physical law of `dynamics`.")
    return Check(False, "`transition` is not the physical law of `dynamics`, so the filters would disagree.")


def _prices(model: Model, params: Params, laws: Laws, rng: np.random.Generator) -> Check:
    if "pricing" not in laws:
        return Check(None, "The model has no `dynamics` under the pricing measure to simulate.")
    transform, state = partial(model.transform, params), laws["physical"].stationary_moments()[0]
    simulate = partial(monte_carlo.transform_score, transform, laws["pricing"], state, rng)
    return _scored(simulate, "The transform and finely stepped paths under the pricing measure")


def _simulator(model: Model, params: Params, laws: Laws, rng: np.random.Generator) -> Check:
    simulate = partial(monte_carlo.simulator_score, model, params, laws["physical"], rng)
    return _scored(simulate, "The days of `simulate` and those of `dynamics`")


def _filter(model: Model, params: Params, laws: Laws, rng: np.random.Generator) -> Check:
    simulate = partial(monte_carlo.filter_score, model, params, laws["physical"], rng)
    return _scored(simulate, "The filter's likelihood and a blind simulation's")


def _scored(simulate: Callable[[], tuple[float, str]], subject: str) -> Check:
    """Among some twenty statistics one passes the limit now and then by chance, so fresh draws must confirm it."""
    first, detail = simulate()
    if first < LIMIT:
        return Check(True, f"{subject} agree: they are {first:.1f} standard errors apart ({detail}).")
    second, detail = simulate()
    if second < LIMIT:
        return Check(True, f"{subject} are {first:.1f} standard errors apart, but only {second:.1f} on fresh draws.")
    return Check(False, f"{subject} are {first:.1f} standard errors apart, and {second:.1f} on fresh draws ({detail}).")
