import numpy as np
import pytest

from proxel.margins.samples import Samples
from tests.reference import LOSSES, MULTICLASS, targets


def draw(name, seed, size):
    rng = np.random.default_rng(seed)
    weights = rng.dirichlet(np.ones(40))
    y, width = LOSSES[name].encode(targets(name, rng.normal(size=(40, 3))).astype(float), weights)
    return Samples(LOSSES[name], y, weights, width), size * rng.normal(size=(2, 40, width))


@pytest.mark.parametrize("name", LOSSES)
@pytest.mark.parametrize("size", [0.1, 3, 1e3])
def test_fenchel_inequality_is_tight_at_the_slopes(name, size):
    for seed in range(10):
        samples, (here, elsewhere) = draw(name, seed, size)
        value, slopes = samples.evaluate(here)
        weighted = samples.weigh(slopes)
        assert np.vdot(weighted, here) - samples.conjugate(slopes) == pytest.approx(
            value, rel=1e-12
        )
        bound = 0.3 * np.vdot(weighted, elsewhere) - samples.conjugate(slopes, 0.3)
        assert bound <= samples.evaluate(elsewhere)[0]


@pytest.mark.parametrize("name", [name for name, loss in LOSSES.items() if loss.is_smooth])
def test_slopes_and_curvatures_are_derivatives(name):
    samples, (margins, _) = draw(name, 0, 2.0)
    step = np.zeros_like(margins)
    step[:, 0] = 1e-6
    _, slopes = samples.evaluate(margins)
    (above, slopes_above), (below, slopes_below) = map(
        samples.evaluate, (margins + step, margins - step)
    )
    assert (above - below) / 2e-6 == pytest.approx(samples.weights @ slopes[:, 0], abs=1e-8)
    curvatures = samples.curvatures(margins, slopes)
    np.testing.assert_allclose(
        (slopes_above - slopes_below)[:, 0] / 2e-6, curvatures[:, 0], atol=1e-8
    )
    assert curvatures.max() <= samples.loss.smoothness


@pytest.mark.parametrize("name", LOSSES)
def test_balanced_slopes_sum_to_zero_and_stay_in_the_domain(name):
    for seed in range(10):
        samples, (margins, _) = draw(name, seed, 2.0)
        balanced = samples.loss.balance(
            samples.targets, samples.weights, samples.evaluate(margins)[1]
        )
        np.testing.assert_allclose(samples.weights @ balanced, 0, atol=1e-14)
        assert abs(balanced).max() > 0.1
        if name in MULTICLASS:
            shares = balanced + np.eye(3)[samples.targets.astype(int)]
            assert shares.min() >= -1e-15
            np.testing.assert_allclose(shares.sum(axis=1), 1)
        elif name != "squared":
            sizes = -samples.targets * balanced[:, 0]
            assert 0 <= sizes.min() <= sizes.max() <= (np.inf if name == "squared-hinge" else 1)


@pytest.mark.parametrize("name", LOSSES)
def test_no_constant_beats_the_best_one(name):
    samples, (offsets, _) = draw(name, 0, 0.3)
    best = np.tile(samples.best_constant(), (40, 1))
    assert all(
        samples.evaluate(best)[0] <= samples.evaluate(best + offset)[0] for offset in offsets
    )
