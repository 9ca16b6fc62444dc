"""`save`: a program as a ``.qk`` or OpenQASM file."""

import logging
from pathlib import Path

from qknit.api.argument_types import Circuit, ColumnChoice, InputsOrFile, ParamsOrFile
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import with_blocks
from qknit.checks import wrong_value
from qknit.circuit.bindings import with_numbers
from qknit.formats.files import PathLike, check_output, write_text
from qknit.formats.qasm.writer import write_qasm
from qknit.formats.qk.writer import write_annotations, write_qk
from qknit.wording import option_name


@takes_options
def save(
    program: "Circuit",
    path: PathLike,
    *,
    params: "ParamsOrFile" = None,
    inputs: "InputsOrFile" = None,
    columns: ColumnChoice = None,
    blocks: int | None = None,
    comment: str | None = "",
) -> None:
    """Write a program as ``.qk`` or as OpenQASM 3, with its loops and gate bodies unrolled.

    OpenQASM has no cuts, blocks or observables, so they are written as comments, with a warning.

    Parameters
    ----------
    program
        The circuit.
    path
        A ``.qk`` or ``.qasm`` file.
    params
        The parameters' arrays by name. If it is given, numbers take the place of every parameter.
    inputs
        One row of inputs. If it is given, numbers take the place of every input.
    comment
        Text for the top of the file.
    {options}

    Raises
    ------
    InputError
        If the file cannot be written, or the numbers do not fit the program.

    Examples
    --------
    >>> import pathlib, qknit
    >>> qknit.save(qknit.parse("qubits q[2]; param t; ry(t) q"), "turn.qk", params={"t": 0.5})
    >>> print(pathlib.Path("turn.qk").read_text())
    qubits q[2]
    <BLANKLINE>
    ry(0.5) q[0]
    ry(0.5) q[1]
    <BLANKLINE>
    """
    options = checked_options(locals())
    program = with_blocks(program, options)
    check_output(path, [], (".qk", ".qasm"))
    if comment is None:
        comment = ""
    if not isinstance(comment, str):
        raise wrong_value("comment", comment, "text")

    if params is not None or inputs is not None:
        program = with_numbers(program, options.get("params"), options.get("inputs"))

    if Path(path).suffix.lower() == ".qk":
        write_text(path, _commented("#", comment) + write_qk(program))
        return
    if any(variable.initial_values is not None for variable in program.param_variables):
        logging.getLogger("qknit").warning(
            "OpenQASM's inputs have no values, so those of the parameters are lost; %s writes numbers in their place",
            option_name("params"),
        )
    annotations = write_annotations(program)
    text = write_qasm(program, annotations)
    write_text(path, _commented("//", comment) + text)
    if annotations or "// cut" in text:
        logging.getLogger("qknit").warning("OpenQASM has no cuts, blocks or observables; they are kept as comments")


def _commented(mark: str, comment: str) -> str:
    return "".join(f"{mark} {line}\n" for line in comment.splitlines())
