"""Penalties as solvers see them: fitted to a variable, and acting on flat vectors."""

from proxel.penalties.forms.base import Blockwise, Form, Restrictable
from proxel.penalties.forms.coordinatewise import Coordinatewise
from proxel.penalties.forms.coupled.form import Coupled
from proxel.penalties.forms.grouped import Grouped
from proxel.penalties.forms.separable import Separable
from proxel.penalties.forms.sorted import Sorted

__all__ = [
    "Blockwise",
    "Coordinatewise",
    "Coupled",
    "Form",
    "Grouped",
    "Restrictable",
    "Separable",
    "Sorted",
]
