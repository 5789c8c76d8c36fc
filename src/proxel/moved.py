"""The modules that released pickles name, and that have since moved."""

import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_HOMES = {
    "proxel.problems.models": "proxel.problems",
    "proxel.problems.models.completion": "proxel.problems.completion.problem",
    "proxel.solvers.batch.newton": "proxel.solvers.newton.solver",
    "proxel.solvers.batch.newton.solver": "proxel.solvers.newton.solver",
    "proxel.solvers.batch.working_set": "proxel.solvers.newton.solver",
}


class _Moved(MetaPathFinder, Loader):
    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        return ModuleSpec(name, self, is_package=True) if name in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        home = importlib.import_module(_HOMES[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(home, name)


def install() -> None:
    sys.meta_path.append(_Moved())
