"""What commands print. Results go to standard output, and everything else to standard error."""

import json
import logging
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import qknit


def show(flags: Mapping[str, Any], figures: Mapping[str, Any], text: str) -> None:
    """Print the figures as JSON if ``--json`` was given, and otherwise the text."""
    if flags["json"]:
        print(json.dumps(figures), flush=True)
    else:
        print(printable(text), flush=True)


def show_written(flags: Mapping[str, Any], output: Path) -> None:
    """Say that a file was written."""
    show(flags, {"output": str(output)}, f"wrote {output}")


def show_result(flags: Mapping[str, Any], result: "qknit.Result") -> None:
    """Print the answers of a run. They are written a few at a time, as there may be millions of them."""
    from qknit.cli.result_text import result_lines

    if flags["json"]:
        sys.stdout.writelines(result.json_pieces())
        sys.stdout.write("\n")
    else:
        sys.stdout.writelines(f"{printable(line)}\n" for line in result_lines(result))
    sys.stdout.flush()


def printable(text: str) -> str:
    """The text with its control characters escaped, so that names from a user's file cannot steer the terminal."""
    if text.isprintable():
        return text
    characters = []
    for character in text:
        if character.isprintable() or character == "\n":
            characters.append(character)
        else:
            characters.append(character.encode("unicode_escape").decode())
    return "".join(characters)


class NotePrinter(logging.Handler):
    """Prints qknit's log messages as notes and warnings."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one message."""
        is_note = record.levelno <= logging.INFO or getattr(record, "is_note", False)
        kind = "note" if is_note else "warning"
        print(f"{kind}: {printable(record.getMessage())}", file=sys.stderr)
