"""From networks to numbers: planned within the memory limit, checked against the limits, and run."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array
from qknit.engine.backends.array_library import ArrayLibrary
from qknit.engine.backends.scatter import Scattered
from qknit.engine.collector import collector_paused
from qknit.engine.contraction import CompiledGraph, Work
from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.paths.planner import Planner
from qknit.engine.paths.search import WORK_PER_SECOND, SearchBudget
from qknit.engine.runtime.executor import Cotangent, FlopMeter, RowSource
from qknit.errors import LimitError
from qknit.network.feed import BoundFeed, Feed
from qknit.numerals import bytes_text, count_text, seconds_text
from qknit.simulation.settings import Settings

HOUR = 3600
_HURRIED_SECONDS = 0.3
_SECONDS_PER_NODE = 9e-5  # of building and lowering a tape, in Python
_LARGEST_TENSOR = 1 << 29  # entries; the kernel's offsets are 32-bit

Build: TypeAlias = Callable[[Planner, Feed], Sequence[Node]]


class Planned:
    """A contraction that has been sliced until it fits the memory limit, if that can be done."""

    def __init__(self, settings: Settings, gradient: bool):
        self.settings = settings
        self.flops = 0  # counted by the executor in the latest call
        resources = settings.resources
        largest = min(_LARGEST_TENSOR, _power_of_two(resources.memory / resources.unit_bytes / 4))
        ceiling = inf if settings.force else HOUR * WORK_PER_SECOND * resources.threads * settings.calls
        ceiling = min(ceiling, _HURRIED_SECONDS * WORK_PER_SECOND) if settings.hurried else ceiling
        with progress.task("planning"), collector_paused():
            while True:
                goal = SearchBudget(
                    largest, settings.batched, settings.runs, settings.calls, ceiling, resources.threads
                )
                goal = replace(goal, must_run=not (settings.force or settings.hurried))
                planner = Planner(Graph(), goal, settings.store, resources.dtype)
                outputs, bytes_per_row = self.build(planner)
                self.contraction = CompiledGraph(planner.graph, outputs, resources, gradient, bytes_per_row)
                self.unformed_groups = planner.unformed_groups
                work, made = self.work(1), self.contraction.largest
                # Slicing further cannot help if it has already failed, or has made the work far too long.
                if work.memory_bytes <= resources.memory or made > largest or made <= 4 or work.seconds > 1e6 * HOUR:
                    break
                largest = _power_of_two(made * max(1 / 16, min(0.5, resources.memory / work.memory_bytes)))
        self._scattered: Scattered | None = None
        if resources.cluster and planner.group_roots and not gradient and work.slices == 1:
            self._scattered = Scattered(planner.graph, outputs, list(planner.group_roots), resources)

    def build(self, planner: Planner) -> tuple[Sequence[Node], int]:
        """The outputs, and the bytes that making one row's feed takes."""
        raise NotImplementedError

    @property
    def setup_seconds(self) -> float:
        """Of getting ready to run, once the order is in the cache."""
        return _SECONDS_PER_NODE * sum(len(executor.tape.nodes) for executor in self.contraction.executors)

    def work(self, rows: int) -> Work:
        return self.contraction.work(rows)

    def execute(self, shared: Array, rows: RowSource, cotangent: Cotangent | None) -> tuple[Array, Array]:
        work = self.work(len(rows))
        check_limits(work, self.settings)
        if (largest := self.contraction.largest) > _LARGEST_TENSOR:
            raise LimitError(f"this needs a tensor of {count_text(largest)} entries, over the limit of 2^29.")
        with progress.task("contracting", work.flops) as advance:
            meter = FlopMeter(advance)
            if self._scattered and len(rows) == 1:
                outcome = self._scattered(shared, rows, meter), np.empty(0)
            else:
                outcome = self.contraction(shared, rows, meter, cotangent)
        self.flops = meter.flops
        return outcome


class Gradient(NamedTuple):
    values: Array
    params: Array
    inputs: Array | None


class Evaluator(Planned):
    """The outputs of ``build`` as a function of parameters and rows, differentiable in the arrays ``wanted``."""

    def __init__(self, build: Build, settings: Settings, source: str, wanted: frozenset[str] | None = None):
        self._build, self._source, self._wanted = build, source, wanted or frozenset()
        super().__init__(settings, gradient=wanted is not None)

    def build(self, planner: Planner) -> tuple[Sequence[Node], int]:
        self.feed = Feed(planner.graph, self._source, self._wanted)
        return self._build(planner, self.feed), self.feed.bytes_per_row

    def __call__(self, params: Array, inputs: Array) -> Array:
        """Of shape (rows, entries), complex."""
        feed = BoundFeed(self.feed, params, inputs, input_gradient=False)
        return self.execute(feed.shared, feed, None)[0]

    def in_library(self, library: ArrayLibrary, params: Any, inputs: Any) -> Any:
        """As a call, on another library's arrays."""
        variables = {}
        feeds = {
            per_row: own.in_library(library, params, inputs if per_row else inputs[:1])
            for per_row, own in self.feed.formulas.items()
        }
        for node in (node for executor in self.contraction.executors for node in executor.tape.nodes):
            if node.kind is Kind.VARIABLE:
                entries = feeds[node.per_row][:, node.offset : node.offset + node.size]
                variables[node] = entries.reshape((-1,) * node.per_row + node.shape)
        outputs = library.contract(self.contraction.outputs, variables)
        rows = library.array(np.ones((len(inputs), 1)), library.complex)
        return library.do("concatenate", [rows * own.reshape(len(own), -1) for own in outputs], 1)

    def gradient(self, params: Array, inputs: Array, cotangent: Cotangent, of_inputs: bool = False) -> Gradient:
        feed = BoundFeed(self.feed, params, inputs, of_inputs)
        values, shared = self.execute(feed.shared, feed, cotangent)
        feed.pull_back_shared(shared)
        return Gradient(values, feed.param_gradient, feed.input_gradient)


def check_limits(work: Work, settings: Settings) -> None:
    """Refuse work that cannot fit, or would take over an hour."""
    resources = settings.resources
    too_long = work.seconds > HOUR and not settings.force
    if not too_long and work.memory_bytes <= resources.memory:
        return
    estimate = (
        f"{count_text(work.flops)} multiply-adds, about {seconds_text(work.seconds)}, {bytes_text(work.memory_bytes)} "
        f"of memory, {count_text(work.slices)} slice{'s' * (work.slices > 1)}"
    )
    remedies = ["a shallower circuit, or observables on fewer qubits", "fewer rows or outcomes"]
    remedies += ["--method exact"] * (settings.method == "knit")
    remedies += ["--dtype complex64"] * (resources.dtype == "complex128")
    if too_long:
        remedies += [f"more than --memory {bytes_text(resources.memory).replace(' ', '')}"] * (work.slices > 1)
        reason, override = "would take over an hour", "--force (force=True in Python) runs it anyway"
    else:
        reason, override = (
            f"does not fit the memory limit of {bytes_text(resources.memory)}",
            "--memory raises the limit",
        )
    raise LimitError(f"this run {reason}.\n  Estimate: {estimate}.\n  Try: {'; '.join(remedies)}.\n  {override}.")


def _power_of_two(size: float) -> int:
    return 1 << max(1, int(size).bit_length() - 1)
