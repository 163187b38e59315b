"""The survey finds each mode once, and weighs it."""

import math

import numpy as np
import pytest

from bayesopt.samplers import make_sampler
from bayesopt.samplers.optimise import survey


def surveyed(target, seed=0):
    sampler = make_sampler("orthogonal", target, seed)
    state = sampler.start()
    while not (state.survey and state.survey.finished):
        state, _ = sampler.step(state, map)
    return state.survey


@pytest.mark.parametrize("seed", range(3))
def test_modes_are_ranked_by_mass_not_by_height(toys, seed):
    found = surveyed(toys.Hills(4, [0.95, 0.05, 1e-9], [-3, 1, 12], [1, 0.2, 1]), seed)
    np.testing.assert_allclose([mode.position[0] for mode in found.modes], [-3, 1, 12], atol=0.05)
    np.testing.assert_allclose([mode.log_mass for mode in found.modes], np.log([0.95, 0.05, 1e-9]), atol=0.05)
    assert found.modes[1].log_density > found.modes[0].log_density and found.weighty == 2


@pytest.mark.parametrize("seed", range(4))
def test_a_bent_ridge_is_one_mode(toys, seed):
    assert len(surveyed(toys.Banana(), seed).modes) == 1


def test_a_shallow_dip_parts_no_modes(toys):
    assert [len(surveyed(toys.Hills(1, [0.5, 0.5], [-apart, apart], [1, 1])).modes) for apart in (1.5, 3)] == [1, 2]


def test_the_top_of_a_funnel_is_known_to_hold_no_mass(toys):
    assert surveyed(toys.Funnel(8)).spike and not surveyed(toys.Gaussian(8)).spike


def test_a_funnel_hides_no_other_mode(toys):
    class Both(toys.Funnel):
        def smooth_terms(self, position):
            return np.atleast_1d(np.logaddexp(super().smooth_terms(position).sum(), -((position + 10) ** 2).sum() / 2))

    found = surveyed(Both(6))
    assert found.spike and sorted(round(mode.position[1]) for mode in found.modes[: found.weighty]) == [-10, 0]


def test_countless_modes_end_at_the_budget(toys):
    class Washboard(toys.Toy):
        dimension = 2

        def smooth_terms(self, position):
            return 3 * np.cos(5 * position) - position**2 / 50

    found = surveyed(Washboard())
    assert (len(found.modes), found.weighty) == (survey.MOST_MODES, survey.MOST_WEIGHTY)


def test_a_formula_may_fail_far_from_the_mass(toys):
    failures = []

    class Fragile(toys.Toy):
        dimension = 1

        def smooth_terms(self, position):
            failures.append(abs(position[0]) > 12)
            return np.array([math.log(144 - position[0] ** 2) - position[0] ** 2])

    assert len(surveyed(Fragile()).modes) == 1 and any(failures)
