"""Rewrites what comes from the code: the manual's tables, and the editors' grammar. Usage: python docs/generate.py

A table stands in a page between ``<!-- generated: NAME -->`` and ``<!-- end -->``.
"""

import json
import re
from collections import defaultdict
from pathlib import Path

import typer

from qknit.circuit.gate_table import GATES
from qknit.circuit.matrices import LARGEST_MATRIX_QUBITS
from qknit.cli.app import app
from qknit.formats import limits
from qknit.highlight.textmate import textmate_grammar

Table = list[tuple[object, ...]]  # the header, and then the rows

DOCS = Path(__file__).parent
TEXTMATE_FILE = DOCS.parent / "editors" / "vscode" / "syntaxes" / "qk.tmLanguage.json"
_SECTION = re.compile(r"(?P<start><!-- generated: (?P<name>\w+) -->\n).*?(?P<end><!-- end -->)", re.DOTALL)


def gates() -> Table:
    table: Table = [("Gate", "Qubits", "Meaning")]
    for gate in sorted(GATES.values(), key=lambda gate: gate.qubits):
        angles = "θφλγ"[: gate.angle_count]
        call = f"{gate.name}({', '.join(angles)})" if angles else gate.name
        table.append((f"`{call}`", gate.qubits, gate.meaning))
    return table


def commands() -> Table:
    table: Table = [("Command", "Does")]
    for name, command in typer.main.get_command(app).commands.items():
        words = ["qknit", name]
        for parameter in command.params:
            if parameter.required and parameter.opts[-1].startswith("-"):
                words.append(parameter.opts[-1])
            if parameter.required:
                words.append(parameter.metavar)
        table.append((f"`{' '.join(words)}`", " ".join(command.help.split())))
    return table


def options() -> Table:
    every_command = typer.main.get_command(app).commands
    commands_taking = defaultdict(list)
    for name, command in every_command.items():
        for parameter in command.params:
            if parameter.opts[0].startswith("-"):
                flag = f"{parameter.opts[-1]} {parameter.metavar or ''}".strip()
                commands_taking[f"`{flag}`", parameter.help].append(
                    f"{name} (required)" if parameter.required else name
                )

    table: Table = [("Option", "Meaning", "Commands")]
    for (flag, meaning), names in sorted(commands_taking.items()):
        table.append((flag, meaning, "all" if len(names) == len(every_command) else ", ".join(names)))
    return table


def sizes() -> Table:
    return [
        ("Of", "At most"),
        ("a program's file", f"{limits.FILE_BYTES >> 20} MiB"),
        ("a table, or an archive once unpacked", f"{limits.DATA_BYTES >> 30} GiB"),
        ("qubits", f"{limits.QUBITS:,}"),
        ("gates and loop turns, after unrolling", f"{limits.STEPS:,}"),
        ("brackets and bodies, one inside another", f"{limits.NESTING:,}"),
        ("entries of all parameters and inputs", f"{limits.ARRAY_ENTRIES:,}"),
        ("dimensions of one array", f"{limits.DIMENSIONS:,}"),
        ("operators and symbols in one angle", f"{limits.ANGLE_SIZE:,}"),
        ("terms of one observable", f"{limits.TERMS:,}"),
        ("bits of an integer", f"{limits.INTEGER_BITS:,}"),
        ("qubits of a matrix or `haar` gate", f"{LARGEST_MATRIX_QUBITS:,}"),
    ]


TABLES = {"gates": gates, "commands": commands, "options": options, "sizes": sizes}


def as_markdown(table: Table) -> str:
    header, *rows = table
    lines = [header, ("---",) * len(header), *rows]
    return "".join(f"| {' | '.join(str(cell) for cell in line)} |\n" for line in lines)


def refreshed(page: str) -> str:
    """The text of a page, with each of its generated tables made afresh."""
    return _SECTION.sub(lambda match: match["start"] + as_markdown(TABLES[match["name"]]()) + match["end"], page)


if __name__ == "__main__":
    for path in DOCS.glob("*.md"):
        path.write_text(refreshed(path.read_text(encoding="utf-8")), encoding="utf-8")
    TEXTMATE_FILE.write_text(json.dumps(textmate_grammar(), indent=2, ensure_ascii=False) + "\n", encoding="utf-8")
