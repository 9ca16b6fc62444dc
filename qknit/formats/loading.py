"""Programs from files and from text."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from qknit.checks import choice
from qknit.circuit.program import Program
from qknit.engine.collector import collector_paused
from qknit.errors import InputError
from qknit.formats.files import PathLike, plain_lines, read_text
from qknit.formats.reading.source import Source
from qknit.wording import listing

_SUFFIXES = {".qk": "qk", ".qasm": "qasm", ".qasm2": "qasm", ".qasm3": "qasm", ".qsim": "qsim"}
_QASM_START = re.compile(r"\s*(//|/\*|OPENQASM\s+\d|include\s*[\"']|qreg\s+\w+\s*\[|qubit\s*\[|qubit\s+\w+\s*;)")
_QSIM_START = re.compile(r"(\s|#[^\n]*\n)*\d")


def load(path: PathLike, constants: Mapping[str, Any] | None = None) -> Program:
    """Read a ``.qk``, ``.qasm``, ``.qsim`` or ``.qkz`` file. ``constants`` overrides a ``.qk`` file's constants."""
    path = Path(path)
    if path.suffix.lower() == ".qkz":
        from qknit.formats.archive import read_archive

        _refuse_constants(str(path), constants)
        archive = read_archive(path)
        program = stored_program(path, archive.program)
        return replace(program, compiled=archive.details if archive.kind == "plan" else {})
    text = read_text(path)
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"{path}: a program's name ends in {listing(('.qk', '.qasm', '.qsim', '.qkz'), last='or')}.")
    return _read(Source(str(path), text), _SUFFIXES[path.suffix.lower()], constants, path.parent)


def parse(text: str, constants: Mapping[str, Any] | None = None, *, format: str | None = None) -> Program:
    """Read a program from text. ``format`` is "qk", "qasm" or "qsim"; by default the first statement tells."""
    if not isinstance(text, str):
        raise InputError(f"parse takes a program's text, but this is {type(text).__name__}. For a file, use load.")
    text = plain_lines(text)
    detected = "qasm" if _QASM_START.match(text) else "qsim" if _QSIM_START.match(text) else "qk"
    return _read(Source("<text>", text), choice("format", format or detected, ("qk", "qasm", "qsim")), constants, None)


def stored_program(path: PathLike, text: str) -> Program:
    """The program that an archive holds."""
    return _read(Source(str(path), text), "qk", None, None)


@collector_paused()
def _read(source: Source, language: str, constants: Mapping[str, Any] | None, folder: Path | None) -> Program:
    # Each reader is imported only when needed, which keeps the command line quick to start.
    if language == "qk":
        from qknit.formats.qk.reader import read_qk

        return read_qk(source, constants or {})
    _refuse_constants(source.name, constants)
    if language == "qasm":
        from qknit.formats.qasm.reader import read_qasm

        return read_qasm(source, folder)
    from qknit.formats.qsim import read_qsim

    return read_qsim(source)


def _refuse_constants(name: str, constants: Mapping[str, Any] | None) -> None:
    if constants:
        raise InputError(f"{name}: cannot set {listing(constants)}: only a .qk program has constants to override.")
