import numpy as np
import pytest

from bayesopt.models.filters.multi_factor.resampling import line_up, resample, unevenness


def resampled(weights, order, children, jump_share=0.0):
    chosen, ends = np.zeros(children + 1, np.int32), np.zeros(len(weights) + 1, np.int64)
    total, boost = resample(np.log(weights), order.astype(np.int32), jump_share, 0.5, chosen, ends)
    return chosen[:-1], ends, total, boost


def test_jumps_get_their_share_of_the_particles_and_lose_as_much_weight():
    weights = np.random.default_rng(0).random((3, 1000)) * [[1], [0.002], [0.001]]
    _, ends, total, boost = resampled(weights, np.arange(1000), 1000, jump_share=0.4)
    assert abs(ends[1] - 600) <= 1
    masses = np.diff(ends) / 1000 * np.exp(total - boost * np.array([0, 1, 1]))
    np.testing.assert_allclose(masses, weights.sum(axis=1), rtol=0.01)


@pytest.mark.parametrize("children", [16, 100, 1600])
def test_each_parent_gets_its_due_of_any_number_of_children_in_any_order(children):
    rng = np.random.default_rng(children)
    weights, order = rng.exponential(size=(2, 100)), rng.permutation(100)
    chosen, ends, _, _ = resampled(weights, order, children)
    for branch, own in enumerate(np.split(chosen, ends[1:-1])):
        assert np.abs(np.bincount(own, minlength=100) - children * weights[branch] / weights.sum()).max() < 1
        assert (np.diff(np.argsort(order)[own]) >= 0).all()


@pytest.mark.parametrize("scale", [0, 1e-9, 1])
def test_particles_line_up_to_within_a_bin(scale):
    levels, order = scale * np.maximum(np.random.default_rng(0).normal(size=200), 0), np.zeros(200, np.int32)
    line_up(levels, order, np.full(201, 7, np.int32), np.empty(200))
    assert sorted(order) == list(range(200)) and np.diff(levels[order]).min() >= -levels.max() / 199


def test_unevenness_is_of_the_parents_whole_weights():
    stage = np.random.default_rng(0).exponential(size=(3, 50))
    assert unevenness(stage, np.empty(50)) == pytest.approx(stage.sum(axis=0).var() / stage.sum(axis=0).mean() ** 2)
