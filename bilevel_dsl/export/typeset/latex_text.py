"""The user's words in LaTeX's text mode, and which of their characters pdflatex cannot set."""

import unicodedata

# The Greek letters that LaTeX has a command for. The others look like Latin ones.
_GREEK_NAMES = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi "
    "omega Gamma Delta Theta Lambda Xi Pi Sigma Phi Psi Omega varsigma vartheta varphi epsilon mu"
)
GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩςϑϕϵµ", _GREEK_NAMES.split(), strict=True))
_SYMBOL_NAMES = (
    "le ge leqslant geqslant ne approx equiv ll gg pm mp times div cdot cdot infty in notin subset subseteq supset "
    "supseteq cup cap emptyset forall exists lnot land lor sum prod int partial nabla Delta surd propto perp "
    "to leftarrow leftrightarrow uparrow downarrow Rightarrow Leftarrow Leftrightarrow ell checkmark"
)
_SYMBOLS = dict(zip("≤≥⩽⩾≠≈≡≪≫±∓×÷·⋅∞∈∉⊂⊆⊃⊇∪∩∅∀∃¬∧∨∑∏∫∂∇∆√∝⊥→←↔↑↓⇒⇐⇔ℓ✓", _SYMBOL_NAMES.split(), strict=True))
ESCAPES = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"$\\{name}$" for character, name in (GREEK | _SYMBOLS).items()},
    **{character: f"${character}$" for character in "<>|"},
    **{character: f"$^{{{plain}}}$" for character, plain in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-", strict=True)},
    **{character: f"$_{{{digit}}}$" for digit, character in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{character: f"$\\mathbb{{{letter}}}$" for character, letter in zip("ℕℤℚℝ", "NZQR", strict=True)},
    "−": "$-$",
    "\\": r"$\backslash$",
    "~": r"$\sim$",
    "^": r"\^{}",
}
# What pdflatex sets with no package, beyond ASCII: these, and the Latin letters below U+0180 with one of these accents.
_PLAIN = "ßæÆœŒøØłŁı¡¿–—‘’“”…•°€£¥¢§©®™‰½¼¾"
_ACCENTS = "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327"
_END_OF_LATIN = "\u0180"


def escape(text: str) -> str:
    """The text for LaTeX's text mode."""
    composed = unicodedata.normalize("NFC", text)
    return "".join(ESCAPES.get(character, character) if character.isprintable() else " " for character in composed)


def beyond_pdflatex(latex: str) -> str:
    """The characters in this LaTeX that need an engine with Unicode fonts, each once."""
    return "".join(character for character in dict.fromkeys(latex) if not _is_plain(character))


def _is_plain(character: str) -> bool:
    if character.isascii() or character in _PLAIN:
        return True
    accents = unicodedata.normalize("NFD", character)[1:]
    return character < _END_OF_LATIN and len(accents) == 1 and accents in _ACCENTS
