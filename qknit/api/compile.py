"""`compile`: plan once, and then evaluate and differentiate many times."""

from typing import get_args

from qknit.api.argument_types import Amplitude, Circuit, ClusterChoice, Dtype, Marginal, Memory, Observe, PathFinder
from qknit.api.config import Minimize
from qknit.api.keywords import Options, checked_options, takes_options
from qknit.api.plan import Plan
from qknit.api.tasks import make_task, with_cuts
from qknit.errors import InputError
from qknit.methods.exact import ExactMethod
from qknit.methods.table import (
    ExactMethodName,
    method_named,
)
from qknit.methods.task import ROWS_OF_A_CALL
from qknit.wording import listing


@takes_options
def compile(
    program: "Circuit",
    *,
    observe: "Observe" = None,
    amplitude: Amplitude = None,
    marginal: Marginal = None,
    sample: int | None = None,
    top: int | None = None,
    measured: bool = False,
    method: ExactMethodName | None = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    cluster: "ClusterChoice" = None,
    executor: "ClusterChoice" = None,
    force: bool = False,
    optimize: "PathFinder" = None,
    search_time: float | None = None,
) -> Plan:
    """Search for contraction paths once, for many calls.

    Parameters
    ----------
    program
        The circuit, usually with parameters or inputs.
    method
        exact (the default) or knit.
    {options}

    Returns
    -------
    Plan
        A function of the parameters and inputs. Calling it gives the observables' values, and `Plan.run` gives
        everything that was asked for here.

    Raises
    ------
    InputError
        If an option is wrong, or nothing is asked for.

    Examples
    --------
    >>> import qknit
    >>> plan = qknit.compile(qknit.parse("qubits q[1]; input x; ry(x) q"), observe="Z0")
    >>> plan(inputs=[[0.0], [1.0]]).round(4)
    array([[1.    ],
           [0.5403]])
    """
    return plan_for_rows(program, checked_options(locals()), ROWS_OF_A_CALL)


def plan_for_rows(program: "Circuit", options: Options, rows: int) -> Plan:
    """`compile`, for a caller that knows about how many rows of inputs a call will have."""
    task = make_task(program, options)
    method_class = method_named(task.method)
    if not issubclass(method_class, ExactMethod):
        raise InputError(
            f"a plan's method is '{task.method}'; it takes {listing(get_args(ExactMethodName), last='or')}."
        )
    task = with_cuts(task, options)
    return Plan(method_class.plan(task.for_many_calls(rows)))
