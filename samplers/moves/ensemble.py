"""emcee's moves (Foreman-Mackey, Hogg, Lang and Goodman, 2013), one iteration at a time.

Mostly differential evolution (ter Braak, 2006), with some stretch moves (Goodman and Weare, 2010). The snooker move
is left out: in emcee 3.1.6 it does not keep its target invariant.
"""

from collections.abc import Callable

import numpy as np

from ..core.chains import Chains, Mask
from ..core.protocols import Array

MOVES = ("differential_evolution", "stretch")
STRETCH_SHARE = 0.1


def step(
    rng: np.random.Generator, chains: Chains, evaluate: Callable[[Array], Array], move: int
) -> tuple[Chains, Mask]:
    """Apply `MOVES[move]` to every walker. `evaluate` estimates the log-density of each row of its argument."""
    import emcee  # slow to import, and most runs never need it

    # Varying the length of the step by a tenth, in place of emcee's 1e-5, suits targets that are not Gaussian.
    chosen = emcee.moves.StretchMove() if MOVES[move] == "stretch" else emcee.moves.DEMove(sigma=0.1)
    sampler = emcee.EnsembleSampler(*chains.positions.shape, evaluate, moves=chosen, vectorize=True)
    random_state = np.random.RandomState(rng.integers(2**32, size=4)).get_state()
    before = emcee.State(chains.positions, log_prob=chains.log_densities, random_state=random_state)
    after = next(sampler.sample(before, store=False, skip_initial_state_check=True))
    return Chains(after.coords, after.log_prob), (after.coords != chains.positions).any(axis=1)
