"""`cut`: a program cut to fit a device."""

import logging

from qknit.api.argument_types import Circuit, ColumnChoice, InputsOrFile, Observe, ParamsOrFile
from qknit.api.config import Minimize
from qknit.api.cost import cost
from qknit.api.finding import cut_to_fit
from qknit.api.hosts import as_program
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import request_of
from qknit.checks import whole_number
from qknit.circuit.program import Program
from qknit.methods.request import Request
from qknit.methods.table import (
    DEFAULT_DEVICE_METHOD,
    MethodName,
)
from qknit.numerals import power_text


@takes_options
def cut(
    program: "Circuit",
    max_qubits: int,
    *,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    observe: "Observe" = None,
    method: MethodName = "quasi",
    epsilon: float | None = None,
    params: "ParamsOrFile" = None,
    inputs: "InputsOrFile" = None,
    columns: ColumnChoice = None,
    seed: int = 0,
) -> Program:
    """Find the cuts of least sampling overhead that leave no fragment wider than a device.

    Parameters
    ----------
    program
        The circuit. Its own blocks and cuts are replaced.
    max_qubits
        The width of the device.
    observe
        The observables whose light cone is taken, with `light_cone`. Default: all declared.
    method
        The method whose overhead is lowered. For hadamard, each fragment keeps a qubit free; for shadows, only wires
        are cut.
    epsilon
        A standard error. The cuts do not depend on it. The shots that they need for it are logged at the level INFO,
        which Python hides by default; ``qknit.cost(result, epsilon=epsilon).shots`` is the same number.
    {options}

    Returns
    -------
    Program
        A new program with the cuts written in. ``qknit.cost(result).proved`` says whether they are proved least.

    Raises
    ------
    InputError
        If an option is wrong, or a gate is too wide for any cut to help.

    Examples
    --------
    >>> import qknit
    >>> chain = qknit.parse("qubits q[6]; h q; cz q[0..5], q[1..6]")
    >>> report = qknit.cost(qknit.cut(chain, 3))
    >>> [fragment["qubits"] for fragment in report.fragments], report.gate_cuts, report.proved
    ([3, 3], 1, True)
    """
    options = checked_options(locals())
    program = as_program(program)
    whole_number("max_qubits", max_qubits)  # here it has no default for None to stand for
    request = request_of(program, options) if light_cone else Request({})
    cut_program = cut_to_fit(program, request, options.get("method", DEFAULT_DEVICE_METHOD), options)

    if epsilon is not None:
        # Inside a light cone the program declares just the observables that were asked for.
        observables = None if light_cone else observe
        report = cost(
            cut_program,
            observe=observables,
            method=method,
            epsilon=epsilon,
            params=options.get("params"),
            inputs=options.get("inputs"),
            seed=seed,
        )
        logging.getLogger("qknit").info(
            "these cuts need about %s shots for a standard error of %g", power_text(report.log10_shots), epsilon
        )
    return cut_program
