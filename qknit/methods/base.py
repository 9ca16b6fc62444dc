"""The interface of a method: plan a task, and then cost it or run it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

from qknit.circuit.bindings import Bindings
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.cutting.objective import CutObjective
from qknit.devices.builtin import BuiltinSampler
from qknit.devices.interface import CircuitBatch, Device
from qknit.devices.rounds import Rounds, complete
from qknit.errors import InputError
from qknit.formats.archive import Archive
from qknit.formats.files import PathLike
from qknit.methods.figures import Figures
from qknit.methods.request import Request
from qknit.methods.result import Result
from qknit.methods.task import Task
from qknit.simulation.counts import Counts
from qknit.simulation.settings import Settings
from qknit.wording import listing, option_name


class Method(ABC):
    """A task as one method has planned it. Planning needs no parameters or inputs; `cost` and `run` take them."""

    # What the cut finder lowers for this method. A method that takes no shots gets the cuts that suit a device.
    cut_objective: ClassVar[CutObjective] = CutObjective.QUASI_OVERHEAD
    # Whether it takes classical shadows, to which some options belong.
    takes_snapshots: ClassVar[bool] = False

    def __init__(self, task: Task):
        self.task = task

    @classmethod
    def plan(cls, task: Task) -> Self:
        """Check that the task can be run by this method, and plan it."""
        task.request.require_something(task.program)
        cls.check_options(task)
        return cls(task)

    @classmethod
    def check_options(cls, task: Task) -> None:
        """Refuse shots for a method that takes none, and the options of shadows for every other."""
        config = task.shot_config
        if not issubclass(cls, DeviceMethod):
            given = [option_name(keyword) for keyword in ("shots", "epsilon", "device") if getattr(config, keyword)]
            if given:
                raise InputError(
                    f"method {task.method} takes no shots; leave out {listing(given)}, "
                    "or use one such as quasi, hadamard or shadows."
                )
        is_a_default = config.estimator in (None, "unbiased", "mean")  # of a run, and of stored snapshots
        if not cls.takes_snapshots and (config.ancillas or config.fixed_cuts or not is_a_default):
            options = listing(option_name(keyword) for keyword in ("estimator", "ancillas", "fixed_cuts"))
            raise InputError(f"{options} belong to method shadows, not to {task.method}.")

    @classmethod
    def request_to_cost(cls, task: Task) -> Request:
        """What the cost report asks of this method: the task's request, or the nearest that it can answer."""
        return task.request

    def reseed(self, seed: int) -> None:
        """Let the next runs draw other random numbers. All that has been planned is kept."""
        self.task = replace(self.task, seed=seed)

    @abstractmethod
    def cost(self, bindings: Bindings) -> Figures:
        """This method's row of the cost report, with at least the `work_figures`. Nothing is contracted or measured."""

    @abstractmethod
    def run(self, bindings: Bindings) -> Result:
        """Answer the request at these parameters and inputs."""


class Export(NamedTuple):
    """One round of circuits for a device that is not at hand."""

    batches: list[CircuitBatch]
    archive: Archive  # all that is needed to turn their counts into answers


class DeviceMethod(Method):
    """A method that measures fragments: on the built-in sampler, on a device, or through exported files."""

    archive_kind: ClassVar[str]  # the kind of archive that `export` writes, by which `reconstruct` is found again

    @classmethod
    def request_to_cost(cls, task: Task) -> Request:
        """Fragments give no amplitudes or samples. If nothing else is asked for, every cut is taken to matter."""
        request = replace(task.request, amplitudes=(), samples=0)
        if request.is_empty:
            return Request(x_on_every_qubit(task.program))
        return request

    @cached_property
    def simulator(self) -> BuiltinSampler:
        """The ideal device, on which runs are rehearsed."""
        return BuiltinSampler(self.task.settings)

    @property
    def device(self) -> Device:
        """What takes the shots."""
        return self.task.shot_config.device or self.simulator

    def run(self, bindings: Bindings) -> Result:
        """Take each round to the device."""
        return complete(self.rounds(bindings), self.device)

    @abstractmethod
    def rounds(self, bindings: Bindings) -> Rounds[Result]:
        """The work of a run, in the form that `qknit.devices.rounds` explains."""

    @abstractmethod
    def device_cost(self, bindings: Bindings) -> Figures:
        """The part of `cost` that a device would bear: terms, circuits and shots, without the simulator's time."""

    @abstractmethod
    def export(self, bindings: Bindings) -> Export:
        """The circuits that `run` would send to a device."""

    @classmethod
    @abstractmethod
    def reconstruct(
        cls, folder: PathLike, archive: Archive, counts: list[Counts], settings: Settings, save: PathLike | None
    ) -> Result:
        """The answers from the counts of each exported batch. A method that takes snapshots keeps them in ``save``."""


def x_on_every_qubit(program: Program) -> dict[str, Observable]:
    """An observable that has every gate in its light cone."""
    factors = [(qubit, "X") for qubit in range(program.qubits)]
    return {"X on every qubit": Observable.from_terms([(1.0, factors)])}
