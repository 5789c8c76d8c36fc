"""A shorter way through Numba for functions that only ever run inside a kernel.

Numba would optimise each, and make machine code of it, and do both again in every caller. For a
kernel with several levels of helpers that was most of the time of compiling it.
"""

from numba.core import codegen, compiler


class _Unfinished(codegen.JITCodeLibrary):
    """Keeps its code for callers to link, and gives the execution engine only declarations.

    The passes on single functions stay: without them, a polynomial keeps its caller's loop scalar.
    """

    def _optimize_final_module(self) -> None:
        return

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"
        super()._finalize_final_module()


class HelperCompiler(compiler.Compiler):
    """For Numba's option `pipeline_class`."""

    def define_pipelines(self) -> list[object]:
        state = self.state
        state.library = _Unfinished(state.targetctx.codegen(), state.func_id.func_qualname)
        return super().define_pipelines()
