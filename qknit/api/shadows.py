"""`shadows`."""

from qknit.api.argument_types import Cluster, Dtype, Memory, Observe
from qknit.api.config import Minimize
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, with_cuts
from qknit.circuit.bindings import Inputs, Params
from qknit.circuit.program import Program
from qknit.devices.interface import Device
from qknit.methods.shadows.collection import Shadow
from qknit.methods.shadows.method import ShadowMethod

__all__ = ["Shadow", "shadows"]


@takes_options
def shadows(
    program: Program,
    shots: int,
    *,
    ancillas: bool = False,
    fixed_cuts: bool = False,
    device: Device | None = None,
    observe: Observe = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    params: Params = None,
    inputs: Inputs = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    cluster: Cluster = None,
    executor: Cluster = None,
    force: bool = False,
) -> Shadow:
    """Take ``shots`` random Pauli snapshots in all, shared equally between the fragments."""
    options = checked_options(locals())
    task = with_cuts(make_task(program, options), options)
    job = ShadowMethod(task)
    return Shadow(job.channels(bindings_of(task.program, options)), job.form, task.settings).extend(
        shots, device=device
    )
