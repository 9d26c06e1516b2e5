"""SymPy expressions as text in the scenario's own language, and as LaTeX."""

import sympy
from sympy.printing.latex import LatexPrinter, tex_greek_dictionary, translate
from sympy.printing.precedence import PRECEDENCE
from sympy.printing.str import StrPrinter

from epictl.scenario.dimensions import Cell
from epictl.scenario.functions import FUNCTIONS

_FORMULA_NAMES = {row.sympy: row.name for row in FUNCTIONS.values()}
_TEX_ESCAPES = {ord(character): f"\\{character}" for character in "#$%&_{}"} | dict.fromkeys(map(ord, "\\^~"), " ")


def text(expression: sympy.Expr) -> str:
    """An expression as a scenario would write it."""
    return _Text({"full_prec": False}).doprint(expression).replace("**", "^")


def latex(expression: sympy.Expr) -> str:
    """An expression as LaTeX mathematics."""
    return _Latex({"full_prec": False, "mul_symbol": r"\,"}).doprint(expression)


def tex_text(words: str) -> str:
    """Plain words as upright LaTeX text, with special characters escaped."""
    return rf"\text{{{words.translate(_TEX_ESCAPES)}}}"


class _Text(StrPrinter):
    def _print_Function(self, expression: sympy.Expr) -> str:
        name = expression.func.__name__
        if name == "matmul":
            return "(" + " @ ".join(self.parenthesize(a, PRECEDENCE["Pow"]) for a in expression.args) + ")"
        return f"{_FORMULA_NAMES.get(name, name.lower())}({self.stringify(expression.args, ', ')})"

    def _print_LatticeOp(self, expression: sympy.Expr) -> str:
        return self._print_Function(expression)

    def _print_Exp1(self, expression: sympy.Expr) -> str:
        return "exp(1)"

    def _print_Heaviside(self, expression: sympy.Expr) -> str:
        return f"step({self._print(expression.args[0])})"


class _Latex(LatexPrinter):
    def _print_Symbol(self, expression: sympy.Expr, style: str = "plain") -> str:
        return _tex_name(expression.name)

    def _print_Function(self, expression: sympy.Expr, exp: str | None = None) -> str:
        if expression.func.__name__ != "matmul":
            return super()._print_Function(expression, exp)
        product = r"\,".join(self.parenthesize(a, PRECEDENCE["Pow"]) for a in expression.args)
        return rf"\left[{product}\right]" + (f"^{{{exp}}}" if exp else "")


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
