"""SymPy expressions as text in the scenario's own language, and as LaTeX."""

import sympy
from sympy.printing.latex import LatexPrinter, tex_greek_dictionary, translate
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from epictl.model import operations as op
from epictl.scenario import syntax
from epictl.scenario.dimensions import Cell
from epictl.scenario.functions import FUNCTIONS

_FORMULA_NAMES = {row.sympy: row.name for row in FUNCTIONS.values()}
_TEX_LOGIC = {"<=": r"\leq", ">=": r"\geq", "==": "=", "!=": r"\neq", "and": r"\land", "or": r"\lor"}
_TEX_BRACKETS = {"floor": (r"\lfloor", r"\rfloor"), "ceil": (r"\lceil", r"\rceil")}
_TEX_ESCAPES = {ord(character): f"\\{character}" for character in "#$%&_{}"} | dict.fromkeys(map(ord, "\\^~"), " ")


def text(expression: sympy.Expr) -> str:
    """An expression as a scenario would write it."""
    return _Text({"full_prec": False}).doprint(expression).replace("**", "^")


def latex(expression: sympy.Expr) -> str:
    """An expression as LaTeX mathematics."""
    tex = _Latex({"full_prec": False, "mul_symbol": r"\,"}).doprint(expression)
    # Cases need their brackets only beside something else.
    return tex.removeprefix(r"\left(").removesuffix(r"\right)") if isinstance(expression, op.If) else tex


def tex_text(words: str) -> str:
    """Plain words as upright LaTeX text, with special characters escaped."""
    return rf"\text{{{words.translate(_TEX_ESCAPES)}}}"


def _is_logical(expression: sympy.Expr) -> bool:
    return isinstance(expression, op.Step) and expression.word in syntax.LOGICAL


def _needs_brackets(part: sympy.Expr, within: str) -> bool:
    """Whether a part of a condition needs brackets beside the operator `within`."""
    if not _is_logical(part) or part.word == "not":
        return False
    return within in syntax.COMPARISONS or (part.word in ("and", "or") and part.word != within)


class _Text(StrPrinter):
    def _print(self, expression: sympy.Expr, **options: str) -> str:
        # SymPy goes by the names of classes, and has a Product and a Transpose of its own.
        is_ours = isinstance(expression, op.Operation)
        return self._print_Function(expression) if is_ours else super()._print(expression, **options)

    def _print_Function(self, expression: sympy.Expr) -> str:
        name, arguments = expression.func.__name__, expression.args
        match expression:
            case op.Product():
                return "(" + " @ ".join(self.parenthesize(a, PRECEDENCE["Pow"]) for a in arguments) + ")"
            case op.Pick():
                operand = self._print(arguments[0])
                return f"{operand if arguments[0].is_Symbol else f'({operand})'}[{arguments[1].name}]"
            case op.Only():
                return f"only({arguments[0].name}={arguments[1].name})"
            case op.Step() if _is_logical(expression) and expression.word != "not":
                return f"({self._bare(expression)})"
        name = "sum" if isinstance(expression, op.Total) else _FORMULA_NAMES.get(name, name.lower())
        return f"{name}({', '.join(map(self._bare, arguments))})"

    def _bare(self, expression: sympy.Expr) -> str:
        """Without the brackets that a condition needs among numbers."""
        if not _is_logical(expression) or expression.word == "not":
            return self._print(expression)
        word = expression.word
        return f" {word} ".join(self._print(a) if _needs_brackets(a, word) else self._bare(a) for a in expression.args)

    def _print_LatticeOp(self, expression: sympy.Expr) -> str:
        return self._print_Function(expression)

    def _print_Exp1(self, expression: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Heaviside(self, expression: sympy.Expr) -> str:
        return f"step({self._print(expression.args[0])})"


class _Latex(LatexPrinter):
    def _print(self, expression: sympy.Expr, **options: str) -> str:
        if not isinstance(expression, op.Operation):
            return super()._print(expression, **options)
        tex = self._operation(expression)
        return rf"\left({tex}\right)^{{{options['exp']}}}" if options.get("exp") else tex

    def _print_Symbol(self, expression: sympy.Expr, style: str = "plain") -> str:
        return _tex_name(expression.name)

    def _print_Label(self, expression: sympy.Expr) -> str:
        return tex_text(expression.name)

    def _operation(self, expression: op.Operation) -> str:
        first, *rest = expression.args
        match expression:
            case op.Product():
                product = r"\,".join(self.parenthesize(a, PRECEDENCE["Pow"]) for a in expression.args)
                return rf"\left[{product}\right]"
            case op.Pick():
                if first.is_Symbol:
                    return _tex_name(f"{first.name}[{rest[0].name}]")
                return rf"\left({self._print(first)}\right)_{{{self._print(rest[0])}}}"
            case op.Total():
                over = f"_{{{','.join(map(self._print, rest))}}}" if rest else ""
                return rf"\sum{over}\left({self._print(first)}\right)"
            case op.Transpose():
                return rf"{{{self.parenthesize(first, PRECEDENCE['Pow'])}}}^{{\top}}"
            case op.Only() | op.Ones():
                return rf"\mathbf{{1}}_{{{'='.join(map(self._print, expression.args))}}}"
            case op.If():
                then = rf"{self._print(rest[0])} & \text{{if }} {self._condition(first)}"
                cases = rf"\begin{{cases}} {then} \\ {self._print(rest[1])} & \text{{otherwise}} \end{{cases}}"
                return rf"\left({cases}\right)"
            case op.Step() if _is_logical(expression):
                return rf"\mathbf{{1}}\left({self._condition(expression)}\right)"
            case op.Step():
                left, right = _TEX_BRACKETS[expression.word]
                return rf"\left{left} {self._print(first)} \right{right}"
        arguments = ", ".join(map(self._print, expression.args))
        return rf"\operatorname{{{expression.func.__name__.lower()}}}\left({arguments}\right)"

    def _condition(self, expression: sympy.Expr) -> str:
        """An expression as a statement that is true or false."""
        if not _is_logical(expression):
            return rf"{self._print(expression)} \neq 0"
        word = expression.word
        if word == "not":
            return rf"\neg\left({self._condition(expression.args[0])}\right)"
        parts = []
        for part in expression.args:
            if word in syntax.COMPARISONS:
                parts.append(self._print(part))
            else:
                tex = self._condition(part)
                parts.append(rf"\left({tex}\right)" if _needs_brackets(part, word) else tex)
        return f" {_TEX_LOGIC.get(word, word)} ".join(parts)


def _tex_name(name: str) -> str:
    """`mu_I` and `k1` get subscripts, Greek names become letters, and longer words stand upright."""
    cell = Cell.parse(name)
    name, stratum = cell.name, cell.stratum
    stem, _, subscript = name.partition("_")
    if not subscript and stem.rstrip("0123456789"):
        stem, subscript = stem.rstrip("0123456789"), stem[len(stem.rstrip("0123456789")) :]
    if not stem:
        stem, subscript = name, ""
    greek = stem in tex_greek_dictionary or translate(stem) == f"\\{stem}"
    head = translate(stem) if greek else stem if len(stem) == 1 else rf"\mathrm{{{stem.translate(_TEX_ESCAPES)}}}"
    below = [_tex_name(subscript) if not subscript.isdigit() else subscript] if subscript else []
    below += [tex_text(stratum)] if stratum else []
    return f"{{{head}}}_{{{','.join(below)}}}" if below else head
