"""``qknit minimize``."""

from pathlib import Path
from typing import Annotated, Any

import qknit
from qknit.api.config import RESOURCES, SHADOWS
from qknit.cli.options import CUTS, PROGRAM, ProgramFile, keywords, load_program, output_option, takes
from qknit.cli.output import show
from qknit.errors import InputError

_SEARCH = ("maximize", "restarts", "iterations", "optimizer", "gradient", "learning_rate", "schedule", "freeze")
_CUTREG = ("cutreg", "cutreg_form", "trainable_cuts")
_EVALUATION = ("observe", "method", "shots", "epsilon", "pilot", *SHADOWS, "params", "inputs", "columns", "seed")

# Where a flag means something else than it does in training or in a run.
_MEANINGS = {
    "observe": "The one observable: a declared name, '0.5 Z0 Z1 + X3', an expression or @FILE. Default: the only one.",
    "optimizer": "lbfgs (the default on exact values), adam (the default with shots), amsgrad, sgd or spsa.",
    "gradient": "reverse (the default), spsa (the default with shots), parameter-shift or finite-differences.",
    "learning_rate": "The size of a step, except for lbfgs. Default: 0.05.",
    "freeze": "A parameter that keeps its starting values; repeats.",
    "cutreg": "Penalise the overhead: 0.1; several side by side, 0,0.1,1; or in steps by iteration, 1,20:0.1.",
    "resume": "Go on from the checkpoint of the output file.",
    "shots": "For each evaluation, the total over all fragments and circuits.",
}

_CHECKPOINT_SUFFIX = ".checkpoint.qkz"

OutputFile = Annotated[
    Path | None,
    output_option("params.json", f"The parameters, with params{_CHECKPOINT_SUFFIX} beside them; or that .qkz alone."),
]


@takes(*_SEARCH, *_CUTREG, "resume", "plot", *_EVALUATION, *PROGRAM, *CUTS, *RESOURCES, meanings=_MEANINGS)
def minimize(file: ProgramFile, output: OutputFile = None, **flags: Any) -> None:
    """Find the parameters at which an observable is least."""
    from qknit.api.files import check_output

    checkpoint = output
    if output is not None:
        read_files = [file, flags["params"], flags["inputs"]]
        check_output(output, read_files, (".json", ".qkz"))
        if output.suffix.lower() == ".json":
            checkpoint = output.with_suffix(_CHECKPOINT_SUFFIX)
            check_output(checkpoint, read_files, (".qkz",))
    if flags["resume"] and output is None:
        raise InputError("--resume needs -o, as it was given to the run that is to go on.")
    if flags["trainable_cuts"] and checkpoint != output:
        raise InputError(
            f"--trainable-cuts adds parameters that {file} lacks. Write a .qkz, which holds the new program."
        )

    found = qknit.minimize(load_program(file, flags), checkpoint=checkpoint, **keywords(flags))
    if output is not None and output != checkpoint:
        found.save(output)
    show(flags, found.to_json(), _text(found, output))


def _text(found: "qknit.Minimum", output: Path | None) -> str:
    from qknit.cli.result_text import value_text
    from qknit.numerals import aligned, power_text

    lines = [("value", value_text(found.value, found.error))]
    if found.log10_overhead or found.trade_off:
        lines.append(("sampling overhead", power_text(found.log10_overhead)))
    lines.append(("iterations", f"{len(found.history) - 1:,}{', converged' if found.converged else ''}"))
    lines.append(("evaluations", f"{found.evaluations:,}"))
    if found.shots:
        lines.append(("shots", f"{found.shots:,}"))
    if len(found.restart_values) > 1:
        lines.append(("restarts ended", f"from {min(found.restart_values):.6g} to {max(found.restart_values):.6g}"))
    if output is not None:
        lines.append(("wrote", str(output)))
    else:
        lines += [(name, _array_text(array)) for name, array in found.params.items()]
    if not found.trade_off:
        return aligned(lines)

    table = [("cutreg", "value", "sampling overhead")]
    for point in found.trade_off:
        value = value_text(point["value"], point["error"])
        table.append((f"{point['cutreg']:g}", value, power_text(point["log10_overhead"])))
    return f"{aligned(lines)}\n\n{aligned(table)}"


def _array_text(array: Any) -> str:
    most_shown = 8
    if array.size > most_shown:
        return f"{array.size:,} numbers; -o writes them"
    return " ".join(f"{number:.6g}" for number in array.flat)
