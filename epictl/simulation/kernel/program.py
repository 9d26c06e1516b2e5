"""A small language for the kernel: write the steps of one run, and get code that takes LANES runs through them.

A variable is a column of CasADi symbols with a place in the workspace, and an expression is a graph of variables.
Where runs part ways, a branch or loop goes on while any run needs it and a mask leaves the others unchanged, as in
ISPC (Pharr and Mark 2012). No statement mixes lanes, so a run's result cannot depend on its neighbours.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TypeAlias

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike

from epictl.model.numeric import Array, column
from epictl.simulation.kernel.instructions import FLAGS, LANES, VECTOR, InstructionWriter, declarations

Value: TypeAlias = ca.SX | float
_POINTERS, _INDICES = f"<{LANES} x ptr>", f"<{LANES} x i32>"
_TRANSFERS = f"""
declare {VECTOR} @llvm.masked.gather.v{LANES}f64.v{LANES}p0({_POINTERS}, i32, {FLAGS}, {VECTOR})
declare void @llvm.masked.scatter.v{LANES}f64.v{LANES}p0({VECTOR}, {_POINTERS}, i32, {FLAGS})
"""
_TRANSFER = f"""define internal void @{{name}}(ptr %array, {VECTOR} %index, ptr %variable, ptr %mask) {{{{
  %whole = fptosi {VECTOR} %index to {_INDICES}
  %places = getelementptr double, ptr %array, {_INDICES} %whole
  %active = load {VECTOR}, ptr %mask
  %flags = fcmp une {VECTOR} %active, zeroinitializer
  %held = load {VECTOR}, ptr %variable
  {{action}}
  ret void
}}}}"""
_TRANSFERS += _TRANSFER.format(
    name="read",
    action=f"%new = call {VECTOR} @llvm.masked.gather.v{LANES}f64.v{LANES}p0"
    f"({_POINTERS} %places, i32 8, {FLAGS} %flags, {VECTOR} %held) store {VECTOR} %new, ptr %variable",
)
_TRANSFERS += _TRANSFER.format(
    name="write",
    action=f"call void @llvm.masked.scatter.v{LANES}f64.v{LANES}p0"
    f"({VECTOR} %held, {_POINTERS} %places, i32 8, {FLAGS} %flags)",
)


def aligned_copy(contents: Array) -> Array:
    """A copy of a workspace that starts on a multiple of a vector's size in memory, as the native code requires."""
    spare = np.empty(contents.size + LANES)
    first = -spare.ctypes.data // spare.itemsize % LANES
    workspace = spare[first : first + contents.size].reshape(-1, LANES)
    workspace[:] = contents
    return workspace


class Program:
    """Builds the LLVM function `run(workspace, *arrays)`, a statement at a time.

    `arrays` names the arrays of doubles that it may read and write. The variable `lane` holds each lane's number.
    """

    def __init__(self, arrays: Sequence[str]) -> None:
        self._arrays, self._code = arrays, InstructionWriter()
        self._functions: list[str] = []
        self._procedures: dict[Callable[[], None], tuple[str, ca.SX]] = {}
        self._contents: list[Array] = []
        self._symbols: list[ca.SX] = []
        self._slots: dict[int, int] = {}
        self._cursors: dict[int, str] = {}
        self._mask = self.variable(contents=1)
        self.lane = self.variable()
        self._contents[-1] = np.arange(LANES, dtype=float)[None]

    def source(self) -> str:
        """The LLVM source of the whole program."""
        arguments = ", ".join(f"ptr noalias %{name}" for name in ("work", *self._arrays))
        main = "\n".join([f"define void @run({arguments}) {{", *self._code.lines, "ret void }"])
        text = "\n".join([*self._functions, main])
        return "\n".join([*(item for item in declarations() if _is_called(item, text)), _TRANSFERS, text])

    def workspace(self) -> Array:
        """What the workspace holds at first: a row for each entry of a variable, and a column for each lane."""
        return np.concatenate(self._contents)

    def slot(self, variable: ca.SX) -> int:
        """The row of the workspace that holds a variable's first entry."""
        return self._slots[variable[0].element_hash()]

    def variable(self, size: int = 1, contents: ArrayLike = 0.0) -> ca.SX:
        """A new variable of `size` entries, which holds `contents` when the program starts."""
        return self.adopt(ca.SX.sym("variable", size), contents)

    def variables(self, number: int, size: int = 1) -> list[ca.SX]:
        """Several new variables of one size."""
        return [self.variable(size) for _ in range(number)]

    def adopt(self, symbols: ca.SX, contents: ArrayLike = 0.0) -> ca.SX:
        """Give existing symbols a place, so that graphs of them can be evaluated."""
        self._slots |= {item.element_hash(): slot for slot, item in enumerate(symbols.nonzeros(), len(self._slots))}
        # Symbols are known by their addresses, so none may be freed.
        self._symbols.append(symbols)
        self._contents.append(np.broadcast_to(np.reshape(contents, (-1, 1)), (symbols.numel(), LANES)))
        return symbols

    def set(self, *assignments: tuple[ca.SX, Value], masked: bool = True) -> None:
        """Assign values to variables, all at once.

        Without the mask it is quicker, but it also overwrites the variables in the inactive lanes.
        """
        targets = column([target for target, _ in assignments]).nonzeros()
        graph = column([ca.SX.zeros(target.numel()) + value for target, value in assignments])
        code = self._code
        values = list(code.translate(graph, self._load))
        active = code.flags(self._load(self._mask)) if masked else None
        for entry, value in values:
            new = code.select(active, value, self._load(targets[entry])) if active else value
            code.lines.append(f"store {VECTOR} {new}, ptr {self._address(targets[entry])}")

    def copy(self, target: ca.SX, source: Value, masked: bool = True) -> None:
        """Assign to a variable in a loop, which for a long variable is shorter code than `set`."""
        with self.each(target, *([source] if isinstance(source, ca.SX) else [])) as (entry, *given):
            self.set((entry, given[0] if given else source), masked=masked)

    def routine(self, graph: ca.SX) -> Callable[[ca.SX], None]:
        """Compile a graph once. Calling the result evaluates it into a variable, in all lanes."""
        name = f"routine{len(self._functions)}"
        with self._function(name, ", ptr noalias %out", self._mask) as code:
            for entry, value in code.translate(column([graph]), self._load):
                place = code.value(f"getelementptr {VECTOR}, ptr %out, i64 {entry}")
                code.lines.append(f"store {VECTOR} {value}, ptr {place}")

        def call(target: ca.SX) -> None:
            if target.numel():
                self._code.lines.append(f"call void @{name}(ptr %work, ptr {self._address(target)})")

        return call

    def call(self, procedure: Callable[[], None]) -> None:
        """Call a procedure, whose statements are compiled only once. They cannot use the arrays."""
        if procedure not in self._procedures:
            name, mask = self._procedures[procedure] = f"procedure{len(self._procedures)}", self.variable()
            with self._function(name, "", mask):
                procedure()
        name, mask = self._procedures[procedure]
        self.set((mask, self._mask), masked=False)
        self._code.lines.append(f"call void @{name}(ptr %work)")

    def read(self, target: ca.SX, array: str, first: Value) -> None:
        """Fill a variable from an array, starting at the index `first`."""
        self._transfer("read", target, array, first, 1)

    def write(self, array: str, first: Value, source: ca.SX) -> None:
        """Store a variable in an array, starting at the index `first`."""
        self._transfer("write", source, array, first, 1)

    def pick(self, target: ca.SX, table: ca.SX, first: Value) -> None:
        """Fill a variable from the variable `table`, starting at an index that may differ between lanes."""
        self._transfer("read", target, "work", (self.slot(table) + first) * LANES + self.lane, LANES)

    @contextmanager
    def where(self, condition: ca.SX) -> Iterator[None]:
        """An `if`: the statements of the block act in the lanes where the condition is true."""
        with self._masked(self.variable(), condition):
            yield

    @contextmanager
    def repeat_while(self, condition: ca.SX) -> Iterator[None]:
        """A `while` loop: the block is repeated in each lane for as long as the condition is true there."""
        start = self._code.name()
        self._code.lines.append(f"br label %{start} {start}:")
        with self._masked(self.variable(), condition, then=start):
            yield

    @contextmanager
    def each(self, *variables: ca.SX) -> Iterator[list[ca.SX]]:
        """A `for` loop over variables of one length, which yields an entry of each.

        The entries of each variable must be evenly spaced in the workspace.
        """
        code, size = self._code, variables[0].numel()
        if size == 1:
            yield list(variables)
            return
        before, body, latch, after, following = (code.name() for _ in range(5))
        code.lines.append(f"br label %{before} {before}: br i1 {str(size > 0).lower()}, label %{body}, label %{after}")
        code.lines.append(f"{body}:")
        counter = code.value(f"phi i64 [0, %{before}], [%{following}, %{latch}]")
        entries = [ca.SX.sym("entry") for _ in variables]
        self._symbols += entries
        for entry, variable in zip(entries, variables, strict=True):
            first, stride = (self.slot(variable), self.slot(variable[1]) - self.slot(variable)) if size else (0, 1)
            place = f"getelementptr [{stride} x {VECTOR}], ptr %work, i64 {counter}, i64 {first}"
            self._cursors[entry.element_hash()] = code.value(place)
        yield entries
        code.lines.append(f"br label %{latch} {latch}: %{following} = add i64 {counter}, 1")
        more = code.value(f"icmp ult i64 %{following}, {size}")
        code.lines.append(f"br i1 {more}, label %{body}, label %{after} {after}:")

    @contextmanager
    def _function(self, name: str, more_arguments: str, mask: ca.SX) -> Iterator[InstructionWriter]:
        outer = self._code, self._mask
        self._code, self._mask = InstructionWriter(), mask
        yield self._code
        head = f"define internal void @{name}(ptr noalias %work{more_arguments}) {{"
        self._functions.append("\n".join([head, *self._code.lines, "ret void }"]))
        self._code, self._mask = outer

    @contextmanager
    def _masked(self, mask: ca.SX, condition: ca.SX, then: str | None = None) -> Iterator[None]:
        code, outer = self._code, self._mask
        ((_, value),) = code.translate(ca.logic_and(outer, condition), self._load)
        bits = code.value(f"bitcast {FLAGS} {code.flags(value)} to i{LANES}")
        needed, body, after = code.value(f"icmp ne i{LANES} {bits}, 0"), code.name(), code.name()
        code.lines.append(f"br i1 {needed}, label %{body}, label %{after} {body}:")
        code.lines.append(f"store {VECTOR} {value}, ptr {self._address(mask)}")
        self._mask = mask
        yield
        self._mask = outer
        code.lines.append(f"br label %{then or after} {after}:")

    def _transfer(self, action: str, variable: ca.SX, array: str, first: Value, spacing: int) -> None:
        index = self.variable()
        self.set((index, first), masked=False)
        with self.each(variable) as (entry,):
            arguments = f"{VECTOR} {self._load(index)}, ptr {self._address(entry)}, ptr {self._address(self._mask)}"
            self._code.lines.append(f"call void @{action}(ptr %{array}, {arguments})")
            self.set((index, index + spacing), masked=False)

    def _address(self, variable: ca.SX) -> str:
        key = (variable if variable.is_scalar() else variable[0]).element_hash()
        return self._cursors.get(key) or self._code.value(f"getelementptr {VECTOR}, ptr %work, i64 {self._slots[key]}")

    def _load(self, symbol: ca.SX) -> str:
        return self._code.value(f"load {VECTOR}, ptr {self._address(symbol)}")


def _is_called(declaration: str, text: str) -> bool:
    return declaration.rpartition("define")[2].partition("@")[2].partition("(")[0] + "(" in text
