"""MathML, which browsers show without scripts or fonts from the network."""

from collections.abc import Sequence
from html import escape


class MathMl:
    """The `Notation` for the HTML page. Every method returns a single element, so that it can be another's child."""

    def name(self, text: str) -> str:
        return f"<mi>{escape(text)}</mi>" if len(text) == 1 else f'<mi class="word">{escape(text)}</mi>'

    def text(self, text: str) -> str:
        return f"<mtext>{escape(text).replace(' ', '&#160;')}</mtext>"

    def number(self, text: str) -> str:
        return f"<mn>{text}</mn>"

    def sign(self, symbol: str) -> str:
        return '<mspace width="0.17em"></mspace>' if symbol == " " else f"<mo>{escape(symbol.strip())}</mo>"

    def join(self, parts: Sequence[str]) -> str:
        return f"<mrow>{''.join(parts)}</mrow>"

    def script(self, base: str, below: str = "", above: str = "") -> str:
        return f"<msup>{base}{above}</msup>" if above else f"<msub>{base}{below}</msub>"

    def fraction(self, top: str, bottom: str) -> str:
        return f"<mfrac>{top}{bottom}</mfrac>"

    def root(self, inner: str) -> str:
        return f"<msqrt>{inner}</msqrt>"

    def fenced(self, inner: str, fences: str) -> str:
        is_tall = any(tag in inner for tag in ("<munder>", "<mfrac>", "<mtable"))
        stretchy = "true" if is_tall else "false"
        left, right = (f'<mo stretchy="{stretchy}">{fence}</mo>' for fence in fences)
        return self.join([left, inner, right])

    def fence(self, symbol: str, *, tall: bool, closes: bool = False) -> str:
        size = 'minsize="2em" maxsize="2em"' if tall else 'stretchy="false"'
        return f'<mo form="{"postfix" if closes else "prefix"}" {size}>{symbol}</mo>'

    def big(self, symbol: str, lines: Sequence[str]) -> str:
        if not lines:
            return f"<mo>{symbol}</mo>"
        below = "".join(f"<mtr><mtd>{line}</mtd></mtr>" for line in lines)
        return f'<munder><mo>{symbol}</mo><mtable class="limits">{below}</mtable></munder>'

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        body = "".join(f"<mtr><mtd>{value}</mtd><mtd>{when}</mtd></mtr>" for value, when in rows)
        return self.join(["<mo>{</mo>", f"<mtable>{body}</mtable>"])
