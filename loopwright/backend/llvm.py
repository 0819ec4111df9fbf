"""A program as LLVM IR.

The text is written directly: llvmlite's builder objects take longer than LLVM itself does on a
large diagram. No instruction carries a fast-math flag.
"""

import struct
from collections.abc import Iterable, Mapping

from loopwright.backend.program import (
    Array,
    Break,
    Call,
    Function,
    Host,
    Let,
    Program,
    Repeat,
    Return,
    Statement,
    Store,
    Term,
    When,
)

_ARGUMENTS = "ptr noalias %memory, ptr noalias %rows, ptr %host"
_ARITHMETIC = {"add": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv"}
_COMPARISONS = {"lt": "olt", "le": "ole", "eq": "oeq", "ne": "une"}
_INTRINSICS = {
    "abs": "llvm.fabs.f64",
    **{op: f"llvm.{op}.f64" for op in ("sqrt", "floor", "ceil", "rint", "trunc")},
}
_LARGEST_INLINED, _LARGEST_TRIVIAL = 600, 12

_DOT = """
define internal double @dot(ptr %a, ptr %b, i64 %n) noinline nounwind memory(argmem: read) {
entry:
  br label %loop
loop:
  %i = phi i64 [0, %entry], [%next, %loop]
  %sum = phi double [0.0, %entry], [%total, %loop]
  %pa = getelementptr inbounds double, ptr %a, i64 %i
  %pb = getelementptr inbounds double, ptr %b, i64 %i
  %x = load double, ptr %pa
  %y = load double, ptr %pb
  %product = fmul double %x, %y
  %total = fadd double %sum, %product
  %next = add i64 %i, 1
  %more = icmp slt i64 %next, %n
  br i1 %more, label %loop, label %end
end:
  ret double %total
}
"""


def print_module(program: Program, inline: bool) -> str:
    """The IR. Each function is ``i32 (memory, rows, host)``. `inline` merges the small ones."""
    offsets = {name: place.start for name, place in program.layout().items()}
    externals: dict[str, int] = {}
    needed = [function for function in program.functions if function.exported]
    seen, parts = set(needed), []
    for function in needed:
        printer = _Printer(offsets, externals, _LARGEST_INLINED if inline else _LARGEST_TRIVIAL)
        parts.append(printer.function(function))
        needed += [callee for callee in printer.called if callee not in seen]
        seen.update(printer.called)
    # The functions of libm may set errno, which nothing here reads.
    parts += [
        f"declare double @{name}({', '.join(['double'] * count)}) "
        "nounwind willreturn memory(none)" + ("" if "." in name else " nobuiltin")
        for name, count in externals.items()
    ]
    return "\n".join([*parts, _DOT])


class _Printer:
    """Prints one function.

    It inlines calls and reuses what it has just stored. LLVM's own passes for these two take
    longer than all the rest of compiling a small diagram.
    """

    def __init__(self, offsets: Mapping[str, int], externals: dict[str, int], inlined: int) -> None:
        self._offsets = offsets
        self._externals = externals
        self._largest_inlined = inlined
        self.called: dict[Function, None] = {}
        self._lines: list[str] = []
        self._names: dict[str, str] = {}
        self._flags: dict[str, str] = {}
        """The one-bit form of each register that holds the result of a comparison."""
        self._stored: dict[Array, dict[float, str]] = {}
        """The register that each element is known to equal."""
        self._label = "entry"
        self._loops: list[str] = []
        self._exit: str | None = None
        """Where a Return goes, in a function that is being inlined."""

    def function(self, function: Function) -> str:
        self._block(function.body)
        linkage = "" if function.exported else "internal "
        head = f"define {linkage}i32 @lw_{function.name}({_ARGUMENTS}) nounwind noinline {{"
        return "\n".join([head, "entry:", *self._lines, "ret i32 0", "}"])

    def _emit(self, instruction: str) -> str:
        register = f"%r{len(self._lines)}"
        self._lines.append(f"{register} = {instruction}")
        return register

    def _begin(self, label: str) -> None:
        self._lines.append(f"{label}:")
        self._label = label

    def _go_on_at(self, label: str) -> None:
        self._lines.append(f"br label %{label}")
        self._begin(label)

    def _block(self, statements: Iterable[Statement]) -> None:
        for statement in statements:
            match statement:
                case Let(name, value):
                    self._names[name] = self._real(value)
                case Store(element, value):
                    self._store(element, self._real(value))
                case Call(function):
                    self._call(function)
                case Return(status):
                    self._lines.append(
                        f"br label %{self._exit}" if self._exit else f"ret i32 {int(status)}"
                    )
                    self._begin(f"after{len(self._lines)}")
                case Break():
                    self._lines.append(f"br label %{self._loops[-1]}.end")
                    self._begin(f"after{len(self._lines)}")
                case Host(job):
                    self._lines.append(f"call void %host(ptr %memory, i64 {job})")
                    self._stored = {}
                case When():
                    self._branch(statement)
                case Repeat():
                    self._loop(statement)

    def _store(self, element: Term, real: str) -> None:
        self._lines.append(f"store double {real}, ptr {self._address(element)}")
        array, index = element.parts
        if index.op == "constant":
            self._stored.setdefault(array, {})[index.parts[0]] = real
        else:
            self._stored.pop(array, None)

    def _load(self, element: Term) -> str:
        array, index = element.parts
        known = index.op == "constant" and self._stored.get(array, {}).get(index.parts[0])
        return known or self._emit(f"load double, ptr {self._address(element)}")

    def _call(self, function: Function) -> None:
        if function.shared or function.cost > self._largest_inlined:
            self.called[function] = None
            self._emit(f"call i32 @lw_{function.name}({_ARGUMENTS})")
            self._stored = {}
            return
        outer = self._names, self._exit
        self._names, self._exit = {}, f"exit{len(self._lines)}.{function.name}"
        self._block(function.body)
        if function.returns:
            self._go_on_at(self._exit)
            self._stored = {}
        self._names, self._exit = outer

    def _branch(self, branch: When) -> None:
        flag, mark = self._flag(branch.condition), len(self._lines)
        before = {array: dict(known) for array, known in self._stored.items()}
        leaves = bool(branch.body) and isinstance(branch.body[-1], Return | Break)
        self._lines.append(f"br i1 {flag}, label %then{mark}, label %end{mark}")
        self._begin(f"then{mark}")
        self._block(branch.body)
        self._go_on_at(f"end{mark}")
        if not leaves:
            for array, known in before.items():
                before[array] = dict(known.items() & self._stored.get(array, {}).items())
        self._stored = before

    def _loop(self, loop: Repeat) -> None:
        lines = self._lines
        times, origin, name = self._whole(loop.times), self._label, f"i{len(lines)}"
        self._names[loop.counter], self._stored = f"%{name}", {}
        self._go_on_at(f"{name}.test")
        lines.append(f"%{name} = phi i64 [0, %{origin}], [%{name}.next, %{name}.again]")
        more = self._emit(f"icmp slt i64 %{name}, {times}")
        lines.append(f"br i1 {more}, label %{name}.body, label %{name}.end")
        self._begin(f"{name}.body")
        self._loops.append(name)
        self._block(loop.body)
        self._loops.pop()
        self._go_on_at(f"{name}.again")
        lines += [f"%{name}.next = add nsw i64 %{name}, 1", f"br label %{name}.test"]
        self._begin(f"{name}.end")
        self._stored = {}

    def _address(self, element: Term) -> str:
        array, index = element.parts
        base, offset = ("%rows", 0) if array.external else ("%memory", self._offsets[array.name])
        if index.op == "constant":
            place = str(offset + int(index.parts[0]))
        else:
            place = self._emit(f"add nsw i64 {self._whole(index)}, {offset}")
        return self._emit(f"getelementptr inbounds double, ptr {base}, i64 {place}")

    def _whole(self, value: Term) -> str:
        if value.op == "constant":
            return str(int(value.parts[0]))
        if value.op == "counter":
            return self._names[value.parts[0]]
        if value.op in ("add", "sub", "mul"):
            left, right = map(self._whole, value.parts)
            return self._emit(f"{value.op} nsw i64 {left}, {right}")
        return self._emit(f"fptosi double {self._real(value)} to i64")

    def _flag(self, value: Term) -> str:
        real = self._real(value)
        return self._flags.get(real) or self._emit(f"fcmp une double {real}, 0.0")

    def _real(self, value: Term) -> str:
        op, parts = value.op, value.parts
        match op:
            case "local":
                return self._names[parts[0]]
            case "element":
                return self._load(value)
            case "constant":
                return "0x" + struct.pack(">d", parts[0]).hex()
            case "counter":
                return self._emit(f"sitofp i64 {self._names[parts[0]]} to double")
            case "select":
                flag, yes, no = self._flag(parts[0]), self._real(parts[1]), self._real(parts[2])
                return self._emit(f"select i1 {flag}, double {yes}, double {no}")
            case "dot":
                left, right = self._address(parts[0]), self._address(parts[1])
                return self._emit(f"call double @dot(ptr {left}, ptr {right}, i64 {parts[2]})")
            case _:
                return self._operation(op, [self._real(part) for part in parts])

    def _operation(self, op: str, operands: list[str]) -> str:
        if op in _ARITHMETIC:
            return self._emit(f"{_ARITHMETIC[op]} double {operands[0]}, {operands[1]}")
        if op == "neg":
            return self._emit(f"fneg double {operands[0]}")
        if op in _COMPARISONS:
            flag = self._emit(f"fcmp {_COMPARISONS[op]} double {operands[0]}, {operands[1]}")
            real = self._emit(f"uitofp i1 {flag} to double")
            self._flags[real] = flag
            return real
        if op in ("min", "max"):
            first, second = operands
            beaten = self._emit(f"fcmp {'ogt' if op == 'min' else 'olt'} double {first}, {second}")
            return self._emit(f"select i1 {beaten}, double {second}, double {first}")
        name = _INTRINSICS.get(op, op)
        self._externals[name] = len(operands)
        return self._emit(f"call double @{name}({', '.join(f'double {x}' for x in operands)})")
