"""`export` and `reconstruct`: the two halves of a run on a device that is not at hand."""

from typing import Any

from qknit.api.argument_types import (
    Amplitude,
    Circuit,
    ClusterChoice,
    ColumnChoice,
    Dtype,
    InputsOrFile,
    Marginal,
    Memory,
    Observe,
    ParamsOrFile,
    PathFinder,
)
from qknit.api.config import Minimize, ShadowEstimator
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, with_cuts
from qknit.devices.folder import read_folder, write_folder
from qknit.devices.interface import Device
from qknit.errors import InputError
from qknit.formats.archive import damaged
from qknit.formats.files import PathLike
from qknit.methods.base import DeviceMethod
from qknit.methods.result import Result
from qknit.methods.table import (
    DEFAULT_DEVICE_METHOD,
    METHODS,
    DeviceMethodName,
    method_named,
)
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings


@takes_options
def export(
    program: "Circuit",
    folder: PathLike,
    *,
    observe: "Observe" = None,
    amplitude: Amplitude = None,
    marginal: Marginal = None,
    sample: int | None = None,
    top: int | None = None,
    measured: bool = False,
    method: DeviceMethodName = "quasi",
    shots: int | None = None,
    epsilon: float | None = None,
    pilot: bool = False,
    device: Device | None = None,
    estimator: ShadowEstimator | None = None,
    ancillas: bool = False,
    fixed_cuts: bool = False,
    blocks: int | None = None,
    max_qubits: int | None = None,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    params: "ParamsOrFile" = None,
    inputs: "InputsOrFile" = None,
    columns: ColumnChoice = None,
    rows: int | None = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    cluster: "ClusterChoice" = None,
    executor: "ClusterChoice" = None,
    force: bool = False,
    optimize: "PathFinder" = None,
    search_time: float | None = None,
) -> list[dict[str, Any]]:
    """Write the circuits that `run` would send to a device, as OpenQASM 3.

    Run each circuit as the folder's ``manifest.json`` says, save its counts beside it as ``NAME.counts.json``, and
    then call `reconstruct`.

    Parameters
    ----------
    program
        The circuit, with its cuts.
    folder
        A new or empty folder, or one that a killed export has left.
    method
        quasi, hadamard or shadows.
    amplitude
        Refused, because measuring fragments gives no amplitudes.
    sample
        Refused, because measuring fragments gives no samples of the whole circuit.
    pilot
        Refused, because a folder holds one round of circuits.
    device
        Refused, because the folder takes the device's place.
    {options}

    Returns
    -------
    list of dict
        Each circuit's entry in the manifest: ``file``, ``shots``, ``fragment``, ``batch``, ``qubits`` and ``bits``.

    Raises
    ------
    InputError
        If an option is wrong, or the folder is not empty.
    LimitError
        If the error that is aimed for needs too many shots.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]; observe zz = Z(q)")
    >>> circuits = qknit.export(bell, "job", shots=6000)
    >>> circuits[0]["file"], sum(circuit["shots"] for circuit in circuits)
    ('fragment0_0.qasm', 6000)
    """
    options = checked_options(locals())
    options.setdefault("method", DEFAULT_DEVICE_METHOD)
    method_class = method_named(options["method"])
    if not issubclass(method_class, DeviceMethod) or pilot or device is not None:
        raise InputError(
            "export writes one round of circuits, for method quasi, hadamard or shadows, without a device."
        )

    task = with_cuts(make_task(program, options), options)
    # Snapshots can be taken before it is known what they are for, so their request is not checked.
    planned = method_class(task) if method_class.takes_snapshots else method_class.plan(task)
    exported = planned.export(bindings_of(task.program, options))
    return write_folder(folder, exported.batches, exported.archive)


def reconstruct(folder: PathLike, *, save: PathLike | None = None) -> Result:
    """Knit the counts that came back to an exported folder.

    Parameters
    ----------
    folder
        A folder from `export`, with a ``NAME.counts.json`` file beside each circuit. Counts are keyed by bit strings
        with bit 0 rightmost, as Qiskit gives them.
    save
        For an export with method shadows: a ``.qkz`` file in which to keep the snapshots.

    Returns
    -------
    Result
        What the export asked for, with standard errors.

    Raises
    ------
    InputError
        If counts are missing or do not fit their circuits. The message names every such file.

    Examples
    --------
    >>> import pathlib, qknit
    >>> [circuit] = qknit.export(qknit.parse("qubits q[1]; h q"), "coin", observe="Z0", shots=100)
    >>> counts_file = pathlib.Path("coin", circuit["file"]).with_suffix(".counts.json")
    >>> _ = counts_file.write_text('{"0": 75, "1": 25}')
    >>> qknit.reconstruct("coin").values
    {'Z0': 0.5}
    """
    archive, counts = read_folder(folder)
    with damaged(folder, "exported"):
        method_class = _method_that_wrote(archive.kind)
        if save is not None and not method_class.takes_snapshots:
            raise InputError(f"{folder}: only an export with method shadows has snapshots to save.")
        return method_class.reconstruct(folder, archive, counts, Settings(resources_of()), save)


def _method_that_wrote(archive_kind: str) -> type[DeviceMethod]:
    for name in METHODS:
        method_class = method_named(name)
        if issubclass(method_class, DeviceMethod) and method_class.archive_kind == archive_kind:
            return method_class
    raise ValueError(f"its knit.qkz holds a {archive_kind}")
