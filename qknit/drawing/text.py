"""Lines of coloured text, for a terminal."""

import textwrap
from typing import NamedTuple, TypeAlias


class Span(NamedTuple):
    """A stretch of text in one colour."""

    text: str
    colour: str = ""  # as in "#1f77b4"; empty for the terminal's usual colour


TextLine: TypeAlias = list[Span]


def paragraph(text: str, width: int, colour: str = "", indent: str = "") -> list[TextLine]:
    """Running text in one colour, broken into lines of at most ``width`` characters."""
    lines = textwrap.wrap(text, width, initial_indent=indent, subsequent_indent=indent)
    return [[Span(line, colour)] for line in lines]


def wrapped(line: TextLine, width: int) -> list[TextLine]:
    """The line itself if it fits the width, and otherwise a paragraph in the line's first colour."""
    text = "".join(span.text for span in line)
    if len(text) <= width:
        return [line]
    return paragraph(text, width, line[0].colour)


def plain_text(lines: list[TextLine]) -> str:
    """The lines without their colours and trailing spaces."""
    plain_lines = ["".join(span.text for span in line).rstrip() for line in lines]
    return "\n".join(plain_lines).rstrip()
