"""Losses of linear models, as functions of a target `y` and a margin `z = x . w + b`."""

from proxel.losses.binary import Hinge, Logistic, SquaredHinge
from proxel.losses.multiclass import MulticlassHinge, Multinomial
from proxel.losses.regression import Squared

__all__ = ["Hinge", "Logistic", "MulticlassHinge", "Multinomial", "Squared", "SquaredHinge"]
