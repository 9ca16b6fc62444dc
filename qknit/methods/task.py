"""A task: a program and what is asked of it, with every option settled."""

from dataclasses import dataclass, replace

from qknit.circuit.program import Program
from qknit.devices.interface import Device
from qknit.methods.request import Request
from qknit.simulation.settings import Settings

_DEFAULT_EPSILON = 0.01
LEAST_BATCH = 4  # rows; fewer would leave most SIMD lanes empty

# What a compiled plan is assumed to serve.
_CALLS_OF_A_PLAN = 200
ROWS_OF_A_CALL = 64


@dataclass(frozen=True)
class ShotConfig:
    """The options of the methods that take shots."""

    shots: int | None = None  # in all, for each row of inputs
    epsilon: float | None = None  # the standard error to aim for, in place of shots
    pilot: bool = False  # whether a first round finds where the shots should go
    device: Device | None = None  # None for the built-in sampler
    may_rehearse: bool = True  # whether a forecast may simulate the fragments
    delta: float = 0.05  # the chance of failure in the papers' bounds on shots

    # Of classical shadows.
    estimator: str | None = None  # None for the default of a run
    ancillas: bool = False
    fixed_cuts: bool = False

    @property
    def target_error(self) -> float:
        """The standard error to aim for, if the shots are not given."""
        return self.epsilon or _DEFAULT_EPSILON


@dataclass(frozen=True)
class Task:
    """All that a method needs in order to plan."""

    program: Program
    request: Request
    method: str  # a name in the table of methods
    settings: Settings
    seed: int
    shot_config: ShotConfig
    drawn_bytes: int = 0  # of the rows of inputs that were drawn for it

    def for_one_call(self, rows: int) -> "Task":
        """The task with its search for paths sized for a single call on this many rows."""
        if self.program.stored_plan:  # its stored paths are found only under the workload that they were chosen for
            return self
        settings = replace(self.settings, batched=rows >= LEAST_BATCH, total_rows=rows)
        return replace(self, settings=settings)

    def for_many_calls(self, rows: int = ROWS_OF_A_CALL) -> "Task":
        """The task with its search for paths sized for a training loop or an optimiser, at so many rows a call."""
        if self.program.stored_plan or not self.program.variables:
            return self
        rows_per_call = rows if self.program.inputs else 1
        settings = replace(
            self.settings,
            batched=rows_per_call >= LEAST_BATCH,
            total_rows=_CALLS_OF_A_PLAN * rows_per_call,
            calls=_CALLS_OF_A_PLAN,
        )
        return replace(self, settings=settings)
