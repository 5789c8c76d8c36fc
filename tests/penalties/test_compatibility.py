"""The members of `ElasticNet` that only users' programs call."""

import numpy as np
import pytest

from proxel import penalties

X = np.array([-3.0, 0.0, 0.5, 2.0])


@pytest.mark.parametrize(
    ("positive", "lowest", "shrunk", "dual_norm"),
    [(False, -1, [-2, 0, 0, 1], 3), (True, -np.inf, [0, 0, 0, 1], 2)],
)
def test_closed_forms(positive, lowest, shrunk, dual_norm):
    penalty = penalties.ElasticNet(1, 2, positive=positive)
    assert not penalty.is_smooth
    assert penalty.slopes == (lowest, 1)
    assert penalty.shrink(X).tolist() == shrunk
    assert penalty.dual_norm(X) == dual_norm
    least = penalty.least_subgradient(np.array([0.0, 1.0]), np.array([-4.0, 1.0]))
    assert least.tolist() == [-3, 4]


def test_the_best_shift_is_the_median_or_the_mean():
    rows = np.array([[0.0, 1.0, 8.0]])
    assert penalties.L1(1).best_shifts(rows) == pytest.approx([1])
    assert penalties.L2(1).best_shifts(rows) == pytest.approx([3])


def test_weights_are_refused_and_not_ignored():
    with pytest.raises(AttributeError, match="without weights"):
        penalties.L1(1, weights=[1, 0, 1, 1]).shrink(X)
