import numba
import numpy as np
import pytest

from bayesopt.models.filters.one_factor import resampling
from bayesopt.models.filters.one_factor.lattice import lattice_generator

EDGES = [2.0**-53, 0.3, 1 - 2.0**-53]
WEIGHTS = [
    [0, 0, 1, 0, 0],
    [0.1] * 10 + [0, 0],  # the cumulative sum falls just short of 1
    [0, 1e-300, 0, 1, 0, 1e-300, 0],
    [0, 0.25, 0.25, 0, 0.25, 0.25, 0],
]


@numba.njit
def stretched(weights, shift, children):
    room, chosen = len(weights) + children + 1, np.empty(children, np.uint32)
    order = np.arange(len(weights)).astype(np.uint32)
    resampling.resample_stretched(weights, order, shift, np.empty(room), np.empty(room, np.uint32), chosen)
    return chosen


@numba.njit
def stratified(weights, shift, children):
    chosen = np.empty(children, np.uint32)
    resampling.resample_stratified(weights, np.full(children, shift), chosen)
    return chosen


@pytest.mark.parametrize("resample", [stretched, stratified])
@pytest.mark.parametrize("weights", WEIGHTS)
@pytest.mark.parametrize("shift", EDGES)
def test_only_particles_with_weight_are_chosen(resample, weights, shift):
    weights = np.array(weights, dtype=float)
    for children in (1, 4, 64):
        assert (weights[resample(weights, shift, children)] > 0).all()


def test_stretched_resampling_gives_each_particle_its_weight_on_average():
    weights, shifts, received = np.random.default_rng(0).dirichlet(np.full(12, 0.5)), 20_000, np.zeros(12)
    for shift in (np.arange(shifts) + 0.5) / shifts:
        np.add.at(received, stretched(weights, shift, 8), resampling.stretch_weight((np.arange(8) + shift) / 8) / 8)
    np.testing.assert_allclose(received / shifts, weights, atol=2e-5)


@pytest.mark.parametrize("values", [np.random.default_rng(0).gamma(4, size=500), np.ones(9), np.array([3.0, 1.0])])
def test_the_counting_sort_nearly_sorts(values):
    bins, order, counts = (np.empty(size * len(values), np.uint32) for size in (1, 1, resampling.BINS_PER_PARTICLE))
    numba.njit(resampling.sort_order)(values, bins, counts, order)
    assert sorted(order) == list(range(len(values)))
    assert np.abs(values[order] - np.sort(values)).mean() <= 0.01 * values.std()


def test_lattices_are_full_and_fibonacci_where_they_can_be():
    assert lattice_generator(144) == 55
    assert all(np.gcd(size, lattice_generator(size)) == 1 for size in range(2, 300))
