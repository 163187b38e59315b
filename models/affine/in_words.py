"""`Dynamics` written out with its numbers, for a model that states no equations of its own."""

from collections.abc import Iterator

from ..core.types import Array
from .dynamics import Dynamics


def written_out(dynamics: Dynamics) -> Iterator[str]:
    law, names = dynamics.coefficients, list(dynamics.factors)

    def linear(loadings: Array) -> str:
        terms = [f"{number:.4g} {name}".strip() for number, name in zip(loadings, ["", *names], strict=True) if number]
        return " + ".join(terms).replace("+ -", "- ") or "0"

    jumps = "".join(f" + J{kind} dN{kind}" for kind in range(1, len(law.mean) + 1))
    yield f"d log F = ({linear(law.return_drift)}) dt + sqrt({linear(law.variance)}) dW{jumps}"
    for place, (name, factor) in enumerate(dynamics.factors.items()):
        shock = f" + {factor.volatility:.4g} sqrt({name}) dB_{name}" * bool(factor.volatility)
        rises = "".join(f" + {size:.4g} S{at} dN{at}" for at, size in enumerate(law.moves[:, place], 1) if size)
        leverage = f",  with a leverage correlation of {factor.rho:.4g}" * bool(factor.rho)
        yield f"d {name} = ({linear(law.drift[place])}) dt{shock}{rises}{leverage}"
    for at, jump in enumerate(dynamics.jumps, 1):
        size = f"normal(mean {jump.mean:.4g}, sd {jump.sd:.4g})" + f" + {jump.slope:.4g} S{at}" * bool(jump.slope)
        size = f"{jump.mean:.4g} + {jump.tail:.4g} exponential(mean 1)" if jump.tail else size
        scale = f",  S{at} {'= 1' if jump.fixed else '~ exponential(mean 1)'}" * bool(jump.moves or jump.slope)
        yield f"N{at} has {linear(law.intensity[at - 1])} jumps a year,  J{at} ~ {size.replace('+ -', '- ')}{scale}"
