"""A notation that writes through another, and remembers how wide each part is and what it is made of."""

from collections.abc import Sequence

from bilevel_dsl.export.typeset import widths
from bilevel_dsl.export.typeset.breaks import CLOSING, OPENING, Shape, line_breaks
from bilevel_dsl.export.typeset.notation import Notation

_BELOW_OPERATOR = 280.0  # the room for a line below a sum, in points at full size


class Ruler:
    """Every part that it is given must be one that it wrote."""

    def __init__(self, notation: Notation) -> None:
        self._write = notation
        self._shapes = {"": Shape("", 0.0)}

    def width(self, part: str) -> float:
        """An estimate, in points."""
        return self._shapes[part].width

    def broken(self, part: str, room: float) -> list[str]:
        """The part as lines, of which all but the first leave room for an indent of one quad."""
        if self.width(part) <= room:
            return [part]
        return [self.join(line) for line in line_breaks(self._shapes[part], room)]

    def name(self, text: str) -> str:
        return self._noted(Shape(self._write.name(text), widths.of_words(text)))

    def text(self, text: str) -> str:
        return self._noted(Shape(self._write.text(text), widths.of_words(text)))

    def number(self, text: str) -> str:
        return self._noted(Shape(self._write.number(text), widths.of_words(text)))

    def sign(self, symbol: str) -> str:
        space = widths.around_sign(symbol)
        return self._noted(Shape(self._write.sign(symbol), widths.of_sign(symbol) + space, space, sign=symbol))

    def join(self, parts: Sequence[str]) -> str:
        return self._in_a_row(self._write.join(parts), parts)

    def script(self, base: str, below: str = "", above: str = "") -> str:
        """A power comes apart as its base does, with the exponent on the last part."""
        shape = self._shapes[base]
        width = shape.width + self._small(below or above)
        parts = shape.parts if above and not shape.is_stacked else ()
        if parts:
            parts = (*parts[:-1], self._shapes[self.script(parts[-1].markup, above=above)])
        markup = self._write.script(base, below, above)
        return self._noted(Shape(markup, width, is_tall=shape.is_tall, sign=shape.sign, parts=parts))

    def fraction(self, top: str, bottom: str) -> str:
        width = max(self._inline(top), self._inline(bottom)) + widths.FRACTION_MARGINS
        slashed = [self.fenced(top, "()"), self.sign("/"), self.fenced(bottom, "()")]
        return self._stacked(self._write.fraction(top, bottom), width, slashed)

    def root(self, inner: str) -> str:
        power = self.script(self.fenced(inner, "()"), above=self.number("1/2"))
        return self._stacked(self._write.root(inner), self.width(inner) + widths.ROOT_SIGN, [power])

    def fenced(self, inner: str, fences: str) -> str:
        is_tall = self._shapes[inner].is_tall
        opening, closing = self.fence(fences[0], tall=is_tall), self.fence(fences[1], tall=is_tall, closes=True)
        return self._in_a_row(self._write.fenced(inner, fences), [opening, inner, closing])

    def fence(self, symbol: str, *, tall: bool, closes: bool = False) -> str:
        markup = self._write.fence(symbol, tall=tall, closes=closes)
        return self._noted(
            Shape(markup, widths.TALL_FENCE if tall else widths.FENCE, sign=CLOSING if closes else OPENING)
        )

    def big(self, symbol: str, lines: Sequence[str]) -> str:
        lines = [piece for line in lines for piece in self.broken(line, _BELOW_OPERATOR)]
        limits = max(map(self._small, lines), default=0.0)
        width = max(widths.BIG_OPERATOR, limits) + 2 * widths.THIN_SPACE
        beside = min(widths.BIG_OPERATOR, limits)
        return self._noted(Shape(self._write.big(symbol, lines), width, limits_beside=beside, is_tall=True))

    def cases(self, rows: Sequence[tuple[str, str]]) -> str:
        columns = sum(max(map(self._inline, column)) for column in zip(*rows))
        listed = [part for value, when in rows for part in (self.sign("; "), value, self.sign(", "), when)]
        in_a_row = self.fenced(self.join(listed[1:]), "()")
        return self._stacked(self._write.cases(rows), columns + 2 * widths.QUAD, [in_a_row])

    def _noted(self, shape: Shape) -> str:
        self._shapes.setdefault(shape.markup, shape)
        return shape.markup

    def _in_a_row(self, markup: str, parts: Sequence[str]) -> str:
        shapes = tuple(self._shapes[part] for part in parts)
        whole = Shape(
            markup,
            width=sum(shape.width for shape in shapes),
            space=sum(shape.space for shape in shapes),
            limits_beside=sum(shape.limits_beside for shape in shapes),
            is_tall=any(shape.is_tall for shape in shapes),
            parts=shapes,
        )
        return self._noted(whole)

    def _stacked(self, markup: str, width: float, in_a_row: Sequence[str]) -> str:
        """A shape that no line break can cross, with another way to write it that one can."""
        parts = tuple(self._shapes[part] for part in in_a_row)
        return self._noted(Shape(markup, width, is_tall=True, is_stacked=True, parts=parts))

    def _inline(self, part: str) -> float:
        """The width inside a fraction or a case."""
        shape = self._shapes[part]
        return shape.width + shape.limits_beside

    def _small(self, part: str) -> float:
        """The width as a subscript or a superscript."""
        return (self._inline(part) - self._shapes[part].space) * widths.SCRIPT_SCALE
