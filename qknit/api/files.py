"""The files that may be given for ``params`` and ``inputs``, and the check before a command writes one."""

import logging
from os import PathLike
from pathlib import Path
from typing import Any

from qknit.api.hosts import as_program, with_names_as_keys
from qknit.circuit.input_names import is_records
from qknit.circuit.program import Program
from qknit.errors import InputError
from qknit.formats.files import check_output
from qknit.wording import option_name, option_setting

__all__ = ["check_output", "file_to_resume", "with_files_read"]


def with_files_read(circuit: object, options: dict[str, Any]) -> dict[str, Any]:
    """The options with arrays in the place of files and data frames. Each file is read once, as it may be a pipe."""
    options = dict(options)
    columns = options.pop("columns", None)
    if isinstance(options.get("params"), str | PathLike):
        options["params"] = _params_in(Path(options["params"]), as_program(circuit))
    elif "params" in options:
        options["params"] = with_names_as_keys(options["params"])

    inputs = options.get("inputs")
    if isinstance(inputs, str | PathLike):
        from qknit.formats.data import read_inputs  # the readers of tables are loaded only when needed

        options["inputs"] = read_inputs(Path(inputs), as_program(circuit), columns)
    elif columns is not None or is_records(inputs):
        from qknit.formats.data import chosen_inputs

        if inputs is None:
            raise InputError(f"{option_name('columns')} chooses among columns, so it needs {option_name('inputs')}.")
        options["inputs"] = chosen_inputs(option_name("inputs"), inputs, as_program(circuit), columns)
    return options


def _params_in(path: Path, program: Program) -> dict[str, Any]:
    from qknit.formats.data import read_params
    from qknit.formats.loading import trained_params

    if path.suffix.lower() == ".qkz":
        return trained_params(path)
    return read_params(path, program)


def file_to_resume(checkpoint: str | PathLike[str] | None) -> Path | None:
    """The checkpoint to go on from; or None, if there is no such file yet."""
    if checkpoint is None:
        raise InputError(
            f"{option_name('resume')} needs {option_setting('checkpoint', 'PATH')}, the file to go on from."
        )
    if not Path(checkpoint).exists():
        logging.getLogger("qknit").info("%s does not exist yet, so the run starts from the beginning", checkpoint)
        return None
    return Path(checkpoint)
