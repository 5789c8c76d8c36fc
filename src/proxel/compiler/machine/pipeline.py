"""A shorter way through Numba's compiler, for kernels and for their helpers.

If anything on it fails, the function is compiled again in the ordinary way. That also gives the
error, if the function itself is at fault.

This module rests on Numba's private interfaces. Only `private` may import it.
"""

import logging
from typing import Any

from llvmlite import binding
from numba.core import codegen, compiler, compiler_machinery, ir_utils, typed_passes

from proxel.compiler.machine.lowering import ShortLowering
from proxel.exports import is_proxels

_log = logging.getLogger(__name__)

# They look for features that Proxel's own kernels do not have, such as closures and `with`.
_IDLE_PASSES = frozenset(
    {
        "FindLiterallyCalls",
        "InlineClosureLikes",
        "InlineInlinables",
        "InlineOverloads",
        "LiteralPropagationSubPipelinePass",
        "LiteralUnroll",
        "MakeFunctionToJitFunction",
        "NoPythonSupportedFeatureValidation",
        "NopythonRewrites",
        "RewriteDynamicRaises",
        "WithLifting",
    }
)


@compiler_machinery.register_pass(mutates_CFG=True, analysis_only=False)
class _ShortLoweringPass(typed_passes.NativeLowering):
    _name = "proxel_lowering"

    @property
    def lowering_class(self) -> type:
        return ShortLowering

    def run_pass(self, state: Any) -> bool:
        ir_utils.remove_dels(state.func_ir.blocks)  # They only release references.
        return super().run_pass(state)


class _KernelLibrary(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        """The wrapper that unpacks Python's arguments is long, and runs too briefly to optimise."""
        if module.name.startswith("wrapper"):
            for function in module.functions:
                if not function.is_declaration:
                    function.attributes.add("noinline")
                    function.attributes.add("optnone")
        super().add_ir_module(module)


class _HelperLibrary(_KernelLibrary):
    """Keeps its code for callers to link, and gives the execution engine none of it.

    Numba would optimise each helper, and make machine code of it, and do both again in each caller.
    The passes on single functions stay, or a polynomial would keep its caller's loop scalar.
    """

    _final_module: Any

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        # Numba writes the address of the function's environment into one of these.
        names = [each.name for each in self._final_module.global_variables]
        lines = [f'@"{name}" = common global i8* null' for name in names if "NumbaEnv" in name]
        self._final_module = binding.parse_assembly("\n".join(lines))
        super()._finalize_final_module()


class KernelCompiler(compiler.Compiler):
    _library = _KernelLibrary

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, function: Any) -> object:
        try:
            return super().compile_extra(function)
        except Exception:  # A changed Numba may raise anything.
            _log.debug("%s is compiled in the ordinary way.", function.__qualname__, exc_info=True)
            return compiler.Compiler(*self._arguments).compile_extra(function)

    def define_pipelines(self) -> list[object]:
        state = self.state
        state.library = self._library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (pipeline,) = super().define_pipelines()
        if is_proxels(state.func_id.func) and not state.targetctx.enable_nrt:
            pipeline.passes = [
                (_ShortLoweringPass if step is typed_passes.NativeLowering else step, purpose)
                for step, purpose in pipeline.passes
                if step.__name__ not in _IDLE_PASSES
            ]
            pipeline.finalize()
        return [pipeline]


class HelperCompiler(KernelCompiler):
    _library = _HelperLibrary
