"""Losses of linear models, as functions of a target `y` and a margin `z = x . w + b`."""

from proxel.losses.binary import Hinge, Logistic, Sigmoid, SquaredHinge
from proxel.losses.multiclass import MulticlassHinge, Multinomial
from proxel.losses.poisson import Poisson
from proxel.losses.regression import Huber, Squared
from proxel.losses.scalar import ScalarLoss

__all__ = [
    "Hinge",
    "Huber",
    "Logistic",
    "MulticlassHinge",
    "Multinomial",
    "Poisson",
    "ScalarLoss",
    "Sigmoid",
    "Squared",
    "SquaredHinge",
]
