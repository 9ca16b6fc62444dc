"""`load` and `parse`: a program from a file or from text, by the reader of its language."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from qknit import progress
from qknit.checks import choice
from qknit.circuit.bindings import bind_params, params_by_name
from qknit.circuit.program import Program
from qknit.engine.arrays import Array, ArrayLike
from qknit.engine.collector import collector_paused
from qknit.errors import InputError
from qknit.formats.files import PathLike, is_pipe, plain_lines, read_text
from qknit.formats.reading.source import Source
from qknit.wording import listing

Language = Literal["qk", "qasm", "qsim"]

_LANGUAGE_OF_SUFFIX = {".qk": "qk", ".qasm": "qasm", ".qasm2": "qasm", ".qasm3": "qasm", ".qsim": "qsim"}

# A comment of OpenQASM's kind, or a statement that .qk does not have.
_QASM_START = re.compile(r"\s*(//|/\*|OPENQASM\s+\d|include\s*[\"']|qreg\s+\w+\s*\[|qubit\s*\[|qubit\s+\w+\s*;)")
# The number of qubits, after any comments.
_QSIM_START = re.compile(r"(\s|#[^\n]*\n)*\d")


def load(path: PathLike, constants: Mapping[str, ArrayLike] | None = None) -> Program:
    """Read a program from a file.

    Parameters
    ----------
    path
        The file. Its suffix says what it holds: ``.qk``; OpenQASM 2 or 3, as ``.qasm``, ``.qasm2`` or ``.qasm3``;
        ``.qsim``; or ``.qkz``, a saved plan, model, minimisation or shadow, whose program is read.
    constants
        Values by name that override a ``.qk`` program's constants. Each is a number, a list of numbers, an
        expression as text, such as ``"pi / 2"``, or a table or JSON file, as in ``"@edges.csv"``.

    Returns
    -------
    Program
        With its loops and the bodies of its gates unrolled. That of a saved plan keeps the plan's options and paths,
        and that of a model or a minimisation has its parameters start at their trained values.

    Raises
    ------
    InputError
        If the file cannot be read, if its text is wrong, or if it has no constant of a given name. A mistake in the
        text is shown in its line, and the error has its ``line`` and ``column``.
    LimitError
        If the file, or the program once unrolled, is over a limit on size.

    Examples
    --------
    >>> import qknit
    >>> from pathlib import Path
    >>> _ = Path("plus.qk").write_text("const n = 2; qubits q[n]; h q")
    >>> qknit.load("plus.qk")
    <Program plus.qk: 2 qubits, 2 gates>
    >>> qknit.load("plus.qk", constants={"n": 30})
    <Program plus.qk: 30 qubits, 30 gates>
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix == ".qkz":
        _refuse_constants(str(path), constants)
        return _load_archive(path)

    text = read_text(path)
    if suffix not in _LANGUAGE_OF_SUFFIX and is_pipe(path):
        return _read(Source(str(path), text), _detect_language(text), constants)
    if suffix not in _LANGUAGE_OF_SUFFIX:
        raise InputError(f"{path}: a program's name ends in .qk, .qasm, .qsim or .qkz.")
    return _read(Source(str(path), text), _LANGUAGE_OF_SUFFIX[suffix], constants, folder=path.parent)


def parse(text: str, constants: Mapping[str, ArrayLike] | None = None, *, format: Language | None = None) -> Program:
    """Read a program from text.

    Parameters
    ----------
    text
        The program, in ``.qk``, in OpenQASM 2 or 3, or in qsim's format. OpenQASM given as text can include only the
        standard libraries.
    constants
        Values by name that override a ``.qk`` program's constants, as in `qknit.load`.
    format
        The language: ``"qk"``, ``"qasm"`` or ``"qsim"``. By default the first statement tells.

    Returns
    -------
    Program
        With its loops and the bodies of its gates unrolled.

    Raises
    ------
    InputError
        If the text is wrong, or has no constant of a given name. A mistake in the text is shown in its line, and the
        error has its ``line`` and ``column``.
    LimitError
        If the program, once unrolled, is over a limit on size.

    Examples
    --------
    >>> import qknit
    >>> ghz = "const n = 3; qubits q[n]; h q[0]; cx q[0..n - 1], q[1..n]"
    >>> qknit.parse(ghz, constants={"n": 8})
    <Program <text>: 8 qubits, 8 gates>
    >>> qknit.parse("OPENQASM 3; qubit[2] q; h q[0]; cx q[0], q[1];")
    <Program <text>: 2 qubits, 2 gates>
    """
    if not isinstance(text, str):
        raise InputError(f"parse takes a program's text, but this is {type(text).__name__}. For a file, use load.")
    text = plain_lines(text)
    language = choice("format", format or _detect_language(text), get_args(Language))
    return _read(Source("<text>", text), language, constants)


def stored_program(path: PathLike, text: str) -> Program:
    """The program whose .qk text is stored in the archive or folder at ``path``, which errors then name."""
    return _read(Source(str(path), text), "qk")


def trained_params(path: Path) -> dict[str, Array]:
    """The trained parameters by name, from the file of a model or a minimisation."""
    program = _load_archive(path, must_be_trained=True)
    return params_by_name(program, bind_params(program, params=None, seed=0))


def _detect_language(text: str) -> Language:
    if _QASM_START.match(text):
        return "qasm"
    if _QSIM_START.match(text):
        return "qsim"
    return "qk"


def _load_archive(path: Path, must_be_trained: bool = False) -> Program:
    from qknit.formats.archive import read_archive
    from qknit.formats.trained import TRAINED_KINDS, with_trained_params

    archive = read_archive(path)
    if must_be_trained and archive.kind not in TRAINED_KINDS:
        raise InputError(f"{path}: this file holds a {archive.kind}, but a model or a minimisation is needed here.")
    program = stored_program(path, archive.program)
    if archive.kind == "plan":
        return replace(program, stored_plan=archive.details)
    if archive.kind in TRAINED_KINDS:
        return with_trained_params(program, archive)
    return program


@collector_paused()
@progress.task("reading")
def _read(
    source: Source, language: str, constants: Mapping[str, ArrayLike] | None = None, folder: Path | None = None
) -> Program:
    """Hand the text to its reader. ``folder`` is where OpenQASM may include files from."""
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


def _refuse_constants(source_name: str, constants: Mapping[str, ArrayLike] | None) -> None:
    if constants:
        raise InputError(
            f"{source_name}: cannot set {listing(constants)}: only a .qk program has constants to override."
        )
