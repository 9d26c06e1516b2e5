"""A CasADi graph as LLVM instructions on vectors that hold one number for each of LANES runs."""

import struct
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count

import casadi as ca

from epictl.model.algebra import operation_code
from epictl.scenario.functions import FUNCTIONS

# The same on every processor: LLVM splits a vector into as many machine registers as it needs.
LANES = 8
VECTOR, FLAGS = f"<{LANES} x double>", f"<{LANES} x i1>"


@lru_cache(maxsize=1024)
def _splat(bits: bytes) -> str:
    return "<" + ", ".join([f"double 0x{bits.hex()}"] * LANES) + ">"


def literal(value: float) -> str:
    """A number as an LLVM constant with that value in every lane."""
    return _splat(struct.pack(">d", value))


def _vector_name(native: str) -> str:
    """The function on whole vectors: LLVM's own, or else our loop over the lanes around the C library's."""
    return f"{native}.v{LANES}f64" if native.startswith("llvm.") else f"each_{native}"


def _call(native: str, arity: int) -> str:
    return f"call {VECTOR} @{_vector_name(native)}({', '.join(f'{VECTOR} {{{k}}}' for k in range(arity))})"


ZERO, ONE = "zeroinitializer", literal(1)
# The native function for each of CasADi's operations that is a call, and its number of arguments.
_CALLED = {operation_code(row): (row.native, min(row.arguments[1], 2)) for row in FUNCTIONS.values() if row.native} | {
    ca.OP_FLOOR: ("llvm.floor", 1),
    ca.OP_CEIL: ("llvm.ceil", 1),
    ca.OP_COPYSIGN: ("llvm.copysign", 2),
    ca.OP_POW: ("pow", 2),
    ca.OP_CONSTPOW: ("pow", 2),
}
_ARITHMETIC = {operation: _call(*native) for operation, native in _CALLED.items()} | {
    ca.OP_ADD: f"fadd contract {VECTOR} {{0}}, {{1}}",
    ca.OP_SUB: f"fsub contract {VECTOR} {{0}}, {{1}}",
    ca.OP_MUL: f"fmul contract {VECTOR} {{0}}, {{1}}",
    ca.OP_DIV: f"fdiv {VECTOR} {{0}}, {{1}}",
    ca.OP_NEG: f"fneg {VECTOR} {{0}}",
    ca.OP_SQ: f"fmul contract {VECTOR} {{0}}, {{0}}",
    ca.OP_TWICE: f"fadd {VECTOR} {{0}}, {{0}}",
    ca.OP_INV: f"fdiv {VECTOR} {ONE}, {{0}}",
}
_COMPARISONS = {ca.OP_LT: "olt", ca.OP_LE: "ole", ca.OP_EQ: "oeq", ca.OP_NE: "une"}
_LOGIC = {ca.OP_AND: "and", ca.OP_OR: "or"}


class Untranslatable(Exception):
    """A graph is too large to compile quickly, or holds an operation that has no native form."""


def declarations() -> Iterator[str]:
    """LLVM source for each function that instructions may call.

    An intrinsic is only declared. A function of the C library takes one number, so it gets a loop over the lanes.
    """
    for name, arity in dict(_CALLED.values()).items():
        if name.startswith("llvm."):
            yield f"declare {VECTOR} @{_vector_name(name)}({', '.join([VECTOR] * arity)})"
            continue
        numbers = range(arity)
        yield f"""declare double @{name}({", ".join(["double"] * arity)})
        define internal {VECTOR} @each_{name}({", ".join(f"{VECTOR} %v{k}" for k in numbers)}) {{
        start: br label %next
        next:
          %lane = phi i32 [0, %start], [%after, %next]
          %known = phi {VECTOR} [%v0, %start], [%result, %next]
          {" ".join(f"%a{k} = extractelement {VECTOR} %v{k}, i32 %lane" for k in numbers)}
          %value = call double @{name}({", ".join(f"double %a{k}" for k in numbers)})
          %result = insertelement {VECTOR} %known, double %value, i32 %lane
          %after = add i32 %lane, 1
          %more = icmp ult i32 %after, {LANES}
          br i1 %more, label %next, label %done
        done: ret {VECTOR} %result
        }}"""


class InstructionWriter:
    """Collects the instructions of one LLVM function in `lines`. Operands and results are register names."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._numbers = count()
        self._flags: dict[str, str] = {}

    def name(self) -> str:
        """A new name for a register or a label."""
        return f"v{next(self._numbers)}"

    def value(self, instruction: str) -> str:
        """Write an instruction, and return the register that holds its result."""
        name = f"%{self.name()}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def flags(self, value: str) -> str:
        """A vector of booleans that is true in the lanes where a value is not zero."""
        return self._flags.get(value) or self.value(f"fcmp une {VECTOR} {value}, {ZERO}")

    def select(self, flags: str, chosen: str, other: str) -> str:
        """`chosen` in the lanes where the flags are true, and `other` elsewhere."""
        return self.value(f"select {FLAGS} {flags}, {VECTOR} {chosen}, {VECTOR} {other}")

    def translate(self, graph: ca.SX, load: Callable[[ca.SX], str]) -> Iterator[tuple[int, str]]:
        """Write the graph's instructions, and yield the number and the value of each entry once it is known."""
        symbols = ca.symvar(graph)
        function = ca.Function("f", [ca.vertcat(ca.SX(0, 1), *symbols)], [graph])
        slots: dict[int, str] = {}
        for k in range(function.n_instructions()):
            operation = function.instruction_id(k)
            inputs, outputs = function.instruction_input(k), function.instruction_output(k)
            if operation == ca.OP_OUTPUT:
                yield outputs[1], slots[inputs[0]]
            elif operation == ca.OP_INPUT:
                slots[outputs[0]] = load(symbols[inputs[1]])
            elif operation == ca.OP_CONST:
                slots[outputs[0]] = literal(function.instruction_constant(k))
            else:
                slots[outputs[0]] = self._operate(operation, [slots[slot] for slot in inputs])

    def _operate(self, operation: int, operands: list[str]) -> str:
        first = operands[0]
        if operation in _ARITHMETIC:
            return self.value(_ARITHMETIC[operation].format(*operands))
        if operation in _COMPARISONS:
            return self._truth(f"fcmp {_COMPARISONS[operation]} {VECTOR} {first}, {operands[1]}")
        if operation in _LOGIC:
            return self._truth(f"{_LOGIC[operation]} {FLAGS} {self.flags(first)}, {self.flags(operands[1])}")
        if operation == ca.OP_NOT:
            return self._truth(f"icmp eq {FLAGS} {self.flags(first)}, {ZERO}")
        if operation == ca.OP_IF_ELSE_ZERO:
            return self.select(self.flags(first), operands[1], ZERO)
        if operation == ca.OP_SIGN:
            signed = self.value(f"fcmp one {VECTOR} {first}, {ZERO}")
            return self.select(signed, self._operate(ca.OP_COPYSIGN, [ONE, first]), first)
        raise Untranslatable

    def _truth(self, instruction: str) -> str:
        """CasADi's truth values are 0 and 1. The flags behind them are kept, so that logic need not convert back."""
        flags = self.value(instruction)
        value = self.select(flags, ONE, ZERO)
        self._flags[value] = flags
        return value
