"""`cost`: what a run would take, without running it."""

from collections.abc import Mapping
from dataclasses import replace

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
from qknit.api.hosts import as_program
from qknit.api.keywords import Options, checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, with_cuts
from qknit.circuit.bindings import with_generic_values
from qknit.circuit.program import Program
from qknit.devices.interface import Device
from qknit.formats.figures import check_picture
from qknit.formats.files import PathLike
from qknit.methods.table import (
    DEFAULT_DEVICE_METHOD,
    MethodName,
)
from qknit.report.cost import Cost
from qknit.report.plot import plot_cost, widths_to_plot

_EFFORT_FOR_A_PLOT = 0.2  # a plot searches at several widths, so each search is short


@takes_options
def cost(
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
    terms: int | None = None,
    delta: float = 0.05,
    plot: PathLike | None = None,
) -> Cost:
    """Report what a run would take by each method, without running it.

    It takes the keywords of `run`, but needs no data: an array without values is taken as π/2, where a cut costs most.
    If nothing is asked for or declared, the exact methods cost the amplitude of all zeros. The shots are forecast by
    simulating the fragments where that is quick and every array has values, and otherwise by a bound.

    Parameters
    ----------
    program
        The circuit, with its cuts.
    plot
        A .png, .svg or .pdf file in which to draw the costliest steps, and the overhead against the device's width.
    {options}

    Returns
    -------
    Cost
        It prints as the report, and has the figures as attributes.

    Raises
    ------
    InputError
        If an option is wrong, or does not suit the program.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]; observe zz = Z(q)")
    >>> report = qknit.cost(bell, epsilon=0.01)
    >>> report.gate_cuts, round(10**report.log10_overhead), report.shots_bound
    (1, 9, 90000)
    >>> report.shots < 90000, report.shots_from
    (True, 'simulation')
    """
    options = checked_options(locals())
    if options.keys() & {"shots", "device"}:
        options.setdefault("method", DEFAULT_DEVICE_METHOD)
    if plot:
        check_picture(plot)

    program = as_program(program)
    task = with_cuts(make_task(program, options), options)
    bindings = bindings_of(with_generic_values(task.program), options)
    if _lacks_values(task.program, options):
        task = replace(task, shot_config=replace(task.shot_config, may_rehearse=False))
    report = Cost(task, bindings, options.get("terms"))

    if plot:
        overhead_by_width = {}
        for width in widths_to_plot(program, report):
            at_width = cost(
                program,
                max_qubits=width,
                effort=_EFFORT_FOR_A_PLOT,
                params=options.get("params"),
                inputs=options.get("inputs"),
                seed=seed,
            )
            overhead_by_width[width] = at_width.log10_overhead
        plot_cost(plot, report, overhead_by_width)
    return report


def _lacks_values(program: Program, options: Options) -> bool:
    """Whether some array is neither given nor declared with values. A simulation at π/2 would mislead."""
    for variable in program.variables:
        given = options.get("inputs" if variable.per_row else "params")
        is_given = given is not None and (not isinstance(given, Mapping) or variable.name in given)
        if not is_given and not variable.initial_values:
            return True
    return False
