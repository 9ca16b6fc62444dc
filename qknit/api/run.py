"""`run`: expectation values, amplitudes, probabilities or samples, by any method."""

import logging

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
from qknit.api.keywords import Options, checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, with_cuts, with_default_method
from qknit.circuit.bindings import Bindings
from qknit.devices.interface import Device
from qknit.methods.base import DeviceMethod, Method
from qknit.methods.result import Result
from qknit.methods.result_memory import check_result_fits
from qknit.methods.table import MethodName, method_named


@takes_options
def run(
    program: "Circuit",
    *,
    observe: "Observe" = None,
    amplitude: Amplitude = None,
    marginal: Marginal = None,
    sample: int | None = None,
    top: int | None = None,
    measured: bool = False,
    method: MethodName | None = None,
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
) -> Result:
    """Compute expectation values, amplitudes, probabilities or samples.

    Parameters
    ----------
    program
        The circuit, from `qknit.load`, `qknit.parse` or `qknit.Builder.build`; or a circuit of Qiskit or quimb.
    {options}

    Returns
    -------
    Result
        What was asked for. Methods that take shots also give standard errors.

    Raises
    ------
    InputError
        If an option is wrong, or does not suit the program or the method.
    LimitError
        If the run would not fit the memory limit, or would take over an hour.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]; observe zz = Z(q)")
    >>> round(qknit.run(bell).values["zz"], 9)
    1.0

    The same from one-qubit circuits, with an error bar:

    >>> result = qknit.run(bell, shots=10_000)
    >>> abs(result.values["zz"] - 1) < 4 * result.errors["zz"]
    True
    """
    planned, bindings = plan_run(program, checked_options(locals()))
    return planned.run(bindings)


def plan_run(program: "Circuit", options: Options) -> tuple[Method, Bindings]:
    """All of `run` up to the point where work would be done."""
    task = make_task(program, with_default_method(options))
    if options.get("pilot") and not issubclass(method_named(task.method), DeviceMethod):
        logging.getLogger("qknit").warning("method %s takes no shots, so it has no pilot", task.method)
    task = with_cuts(task, options)
    bindings = bindings_of(task.program, options)
    rows = len(bindings.inputs)
    check_result_fits(task.request, task.program.qubits, rows, task.settings.resources.memory, task.drawn_bytes)
    task = task.for_one_call(rows)
    return method_named(task.method).plan(task), bindings
