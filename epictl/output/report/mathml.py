"""LaTeX as MathML, which browsers draw with no script and no network."""

import html
import re
from xml.etree import ElementTree

from latex2mathml.converter import convert_to_element
from markupsafe import Markup

_TEXT = re.compile(r"\\text\{(?:\\.|[^\\{}])*\}")
_BREAKS = ("+", "\N{MINUS SIGN}", "=")


def mathml(latex: str) -> Markup:
    """A LaTeX formula as MathML, with a `math` element for each term, since browsers break no line inside one."""
    terms: list[ElementTree.Element] = []
    depth = 0
    previous = "="
    for item in _tree(latex)[0]:
        depth += (item.text in ("(", "[")) - (item.text in (")", "]"))
        is_operator = item.tag == "mo" and item.text in _BREAKS
        infix = is_operator and previous not in (*_BREAKS, "(", "[")
        if (infix and not depth) or not terms:
            terms.append(ElementTree.Element("math", displaystyle="true"))
        if is_operator:
            item.set("form", "infix" if infix else "prefix")
        terms[-1].append(item)
        previous = item.text or ""
    # The converter would not escape the user's text, so the tree is written out here.
    return Markup("<wbr>".join(ElementTree.tostring(term, encoding="unicode") for term in terms))


def _tree(latex: str) -> ElementTree.Element:
    # An & before = only aligns lines.
    latex = re.sub(r"(?<!\\)&(?==)", "", latex)
    # In text, the converter knows no escapes, but it lets entities through.
    root = convert_to_element(_TEXT.sub(lambda text: re.sub(r"\\([^t])", lambda x: f"&#{ord(x[1])};", text[0]), latex))
    for element in root.iter():
        element.text = element.text and html.unescape(element.text)
        # Without a font for mathematics, brackets that may stretch do so wildly.
        if element.find(".//mfrac") is None and element.find(".//mtable") is None:
            for bracket in element.findall("mo"):
                bracket.set("stretchy", "false")
    return root
