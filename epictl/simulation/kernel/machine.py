"""Just-in-time compilation of LLVM source for this processor."""

import ctypes
from functools import lru_cache

import llvmlite.binding as llvm


class NativeFunction:
    """The function `run` of some LLVM source, compiled. It has `arguments` pointers and no result.

    A call takes the addresses of arrays, and releases the interpreter's lock.
    """

    def __init__(self, source: str, arguments: int) -> None:
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
        target = llvm.Target.from_triple(llvm.get_process_triple())
        machine = target.create_target_machine(cpu=llvm.get_host_cpu_name(), features=_features(), opt=1, jit=True)
        # The engine owns the code. No optimising pass runs: the graphs are already simple, and passes take longest.
        self._engine = llvm.create_mcjit_compiler(llvm.parse_assembly(source, llvm.create_context()), machine)
        self._engine.finalize_object()
        self._run = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(self._engine.get_function_address("run"))

    def __call__(self, *addresses: int) -> None:
        self._run(*addresses)


def _features() -> str:
    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # LLVM cannot list them on some systems; the processor's name then implies them.
        return ""


compile_source = lru_cache(maxsize=16)(NativeFunction)
