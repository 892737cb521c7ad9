"""The user's text as LaTeX that compiles without any package, and LaTeX labels for figures."""

import re
import unicodedata

from matplotlib.mathtext import MathTextParser
from pylatexenc.latex2text import LatexNodes2Text
from pylatexenc.latexencode import unicode_to_latex

from assist_cvx.plots import literal

_IN_EVERY_LATEX = re.compile(
    r"text(?!frac$|glotstop|hvlig|nrleg|phi|schwa|turnk)\w*|math(bf|it|sf|tt)|ensuremath"
    r"|[cHiLlOoruv]|AE|ae|OE|oe|ss|acute|dot|ddot|enskip|quad|hspace"
    r"|alpha|beta|[Gg]amma|[Dd]elta|zeta|eta|[Tt]heta|iota|kappa|[Ll]ambda|mu|nu|[Xx]i|[Pp]i|rho"
    r"|[Ss]igma|tau|[Uu]psilon|[Pp]hi|chi|[Pp]si|[Oo]mega|epsilon|var(epsilon|theta|pi|rho|sigma|phi)"
    r"|ell|hbar|aleph|infty|partial|nabla|forall|exists|sum|prod|int|sqrt|pm|mp|cdots?|circ|bullet"
    r"|star|oplus|ominus|otimes|odot|wedge|vee|cap|cup|top|perp|angle|mid|parallel|Vert|not|notin"
    r"|in|ni|su[bp]set(eq)?|[lgn]eq|ll|gg|sim(eq)?|approx|asymp|cong|equiv|propto|(prec|succ)(eq)?"
    r"|[lr](angle|ceil|floor)|([Ll]ong)?([Ll]eft|[Rr]ight|[Ll]eftright)arrow|mapsto"
)
"""pylatexenc also writes commands that need a package, and does not say which those are."""

_MISREAD = {"|": r"\textbar{}", "[": "{[}", "*": "{*}"}
"""LaTeX prints a bar as a dash, and takes the others for arguments of the previous row's end."""


class SignError(ValueError):
    """Some text has a sign that LaTeX cannot set."""


def escape(text: object) -> str:
    """LaTeX that prints this text as it is written."""
    text = unicodedata.normalize("NFC", " ".join(str(text).split()))
    escaped = "".join(_MISREAD.get(sign) or _set(sign, text) for sign in text)
    return re.sub(r"([-`'!?])(?=[-`'])", r"\1{}", escaped)  # These pairs are ligatures.


def for_table(label: str) -> str:
    """A label that is LaTeX already, with commands for any signs beyond ASCII."""
    label = unicodedata.normalize("NFC", " ".join(label.split()))
    return "".join(sign if " " <= sign <= "~" else _set(sign, label) for sign in label)


def for_figure(label: str) -> str:
    """A LaTeX label for matplotlib, which knows most mathematics. The rest becomes plain text."""
    text = LatexNodes2Text(math_mode="verbatim").latex_to_text(label)
    try:
        MathTextParser("path").parse(text)
    except ValueError:
        return literal(LatexNodes2Text().latex_to_text(label))
    return text


def _set(sign: str, text: str) -> str:
    latex = unicode_to_latex(sign, unknown_char_warning=False)
    known = all(map(_IN_EVERY_LATEX.fullmatch, re.findall(r"\\([A-Za-z]+)", latex)))
    lacks_maths = re.match(r"\{?\\(acute|varepsilon|Upsilon)", latex)  # three slips of pylatexenc
    if known and re.fullmatch("[ -~]*", latex) and not (lacks_maths or unicodedata.combining(sign)):
        return latex
    name = unicodedata.name(sign, f"U+{ord(sign):04X}")
    raise SignError(
        f"LaTeX cannot set the sign {sign} ({name}) of {text!r} without further packages. Spell it "
        "another way; a method may also have a LaTeX label."
    )
