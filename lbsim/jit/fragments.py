"""The LLVM code of single methods, which is linked and optimised once, in the kernel."""

from typing import Any

from numba.core import codegen


class Fragment(codegen.JITCodeLibrary):  # type: ignore[misc]
    """One method. It only names its callees: linking at every level would copy code often."""

    is_outlined = False

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.is_outlined and function.blocks and "alwaysinline" not in function.attributes:
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True


def link(context: Any, fragment: Fragment) -> None:
    """Let the code being lowered call a method."""
    if isinstance(context.active_code_library, Fragment):
        context.add_linking_libs([fragment])
    else:
        # The linker leaves out a function that nothing calls yet, so callers must come first.
        context.add_linking_libs(reversed(_callees_first(fragment, {})))


def _callees_first(library: Any, found: dict[Any, None]) -> dict[Any, None]:
    if library not in found:
        for callee in library._linking_libraries if isinstance(library, Fragment) else ():
            _callees_first(callee, found)
        found[library] = None
    return found
