"""From networks to tapes: paths are searched for, and sliced until the whole contraction fits the memory limit.

The planner can bound the size of one tensor, but the memory of a run is known only once its tapes are compiled. So
planning is a loop: plan under a bound, compile, and halve the bound if the tapes need too much.

A state vector is worked on in place, so the first attempt may take one that is over the bound. If that does not fit
after all, it is ruled out, and remembered as what more memory would allow.

A search by the clock comes last, when the networks and the bound are known. The loop then runs once more, and finds
the better paths in the cache.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from math import inf
from typing import Generic, Protocol, TypeVar

import numpy as np

from qknit import progress
from qknit.engine.arrays import Array
from qknit.engine.collector import collector_paused
from qknit.engine.contraction import CompiledGraph, GraphValues, Work
from qknit.engine.graph.nodes import Graph, Kind, Node
from qknit.engine.paths.budget import WORK_PER_SECOND, SearchBudget
from qknit.engine.paths.planner import Planner, SearchHistory
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.rows import Cotangent, RowSource
from qknit.engine.scatter import ScatteredFragments
from qknit.errors import LimitError
from qknit.numerals import count_text
from qknit.simulation.limits import HOUR, check_limits, memory_advice
from qknit.simulation.settings import Settings

_LARGEST_TENSOR = 1 << 29  # entries; the kernel's offsets are 32-bit
_SMALLEST_WORTH_SLICING = 4  # entries
_HOPELESS_SECONDS = 1e6 * HOUR
_HURRIED_SECONDS = 0.3  # a hurried search is as long as a contraction of this length would justify
_SHARE_BEFORE_THE_CLOCK = 0.1
_SECONDS_PER_NODE = 9e-5  # of building and lowering a tape, in Python


class GraphFeed(Protocol):
    """Whatever gives a graph's variables their values."""

    @property
    def bytes_per_row(self) -> int:
        """The memory that making one row's values takes."""


FeedType = TypeVar("FeedType", bound=GraphFeed)


class PlannedGraph(Generic[FeedType]):
    """Networks with their paths found and their tapes compiled, ready to be costed or run.

    Parameters
    ----------
    make_feed
        Makes the feed of an empty graph.
    add_networks
        Adds the networks to the planner's graph, and returns their output nodes. Both functions are called afresh for
        each attempt to fit the memory limit.
    settings
        The limits, and the work that the paths will serve.
    gradient
        Whether the tapes get a reverse pass.
    """

    def __init__(
        self,
        make_feed: Callable[[Graph], FeedType],
        add_networks: Callable[[Planner, FeedType], Sequence[Node]],
        settings: Settings,
        gradient: bool,
    ):
        self.settings = settings
        self.with_more_memory: Work | None = None  # of one row, by a state vector that the limit has ruled out
        self.flops = 0  # as counted by the executor in the latest call
        resources = settings.resources

        # A step holds about four tensors at once.
        largest = min(_LARGEST_TENSOR, _power_of_two(resources.memory / resources.float_bytes / 4))
        history = SearchHistory()
        seconds_to_search = None if settings.hurried else settings.search_time
        largest_state = _LARGEST_TENSOR // 2
        with progress.task("planning"), collector_paused(), ExitStack() as explanations:
            started = time.monotonic()
            while True:
                settled_keys = set(settings.path_cache.used)
                graph = Graph()
                budget = _search_budget(settings, largest, largest_state)
                self.planner = Planner(graph, budget, settings.path_cache, resources.dtype, history)
                self.feed = make_feed(graph)
                self.outputs = add_networks(self.planner, self.feed)
                self.compiled = CompiledGraph(graph, self.outputs, resources, gradient, self.feed.bytes_per_row)

                if self._has_too_large_a_state():
                    self.with_more_memory = self.work(1)
                    largest_state = self.planner.largest_of_routines // 2
                    # The searches so far were cut short by the state vector as their rival.
                    settings.path_cache.keep_only(settled_keys)
                    explanations.close()
                    explanations.enter_context(progress.explained_if_slow(memory_advice(self.work(1), settings)))
                elif self._needs_more_slices(largest):
                    largest = self._tighter_bound()
                    largest_state = min(largest_state, largest // 2)
                elif seconds_to_search is not None:
                    self.planner.search_for(started + seconds_to_search - time.monotonic())
                    seconds_to_search = None
                else:
                    break

        # One row without slices has nothing to deal out to a cluster but its fragments.
        self._scattered: ScatteredFragments | None = None
        if resources.cluster and self.planner.group_roots and not gradient and self.work(1).slices == 1:
            self._scattered = ScatteredFragments(graph, self.outputs, list(self.planner.group_roots), resources)

    @property
    def setup_seconds(self) -> float:
        """The time that getting ready to run takes, once the paths are in the cache."""
        nodes = [node for executor in self.compiled.executors for node in executor.tape.nodes]
        of_routines = sum(node.routine.setup_seconds for node in nodes if node.kind is Kind.ROUTINE)
        return _SECONDS_PER_NODE * len(nodes) + of_routines

    def work(self, rows: int) -> Work:
        """What one call on this many rows costs."""
        return self.compiled.work(rows)

    def execute(self, shared: Array, rows: RowSource, cotangent: Cotangent | None = None) -> GraphValues:
        """Play the tapes, unless that is over a limit. With a ``cotangent`` the reverse pass runs too."""
        work = self.work(len(rows))
        check_limits(work, self.settings, self.with_more_memory)
        if self.compiled.peak_size > _LARGEST_TENSOR:
            entries = count_text(self.compiled.peak_size)
            raise LimitError(f"this needs a tensor of {entries} entries, over the limit of 2^29.")

        with progress.task("contracting", work.flops) as advance:
            advance(0, seconds_left=work.seconds)  # until the pace shows
            meter = FlopMeter(advance)
            if self._scattered and len(rows) == 1:
                execution = GraphValues(self._scattered(shared, rows, meter), np.empty(0))
            else:
                execution = self.compiled(shared, rows, meter, cotangent)
        self.flops = meter.flops
        return execution

    def _has_too_large_a_state(self) -> bool:
        """Whether the plan is over the memory limit, with a routine's state as its largest tensor."""
        is_largest = self.planner.largest_of_routines >= self.compiled.peak_size
        return is_largest and self.work(1).memory_bytes > self.settings.resources.memory

    def _needs_more_slices(self, bound: int) -> bool:
        work = self.work(1)
        if work.memory_bytes <= self.settings.resources.memory:
            return False
        # A tighter bound cannot help if the planner has already failed to meet this one, if there is nothing left to
        # slice, or if slicing has made the work far too long. The run is then refused with its cost.
        return _SMALLEST_WORTH_SLICING < self.compiled.peak_size <= bound and work.seconds <= _HOPELESS_SECONDS

    def _tighter_bound(self) -> int:
        """Shrink the largest tensor by as much as the memory is over, but by 2 to 16 times."""
        share_that_fits = self.settings.resources.memory / self.work(1).memory_bytes
        factor = max(1 / 16, min(1 / 2, share_that_fits))
        return _power_of_two(self.compiled.peak_size * factor)


def _search_budget(settings: Settings, largest: int, largest_state: int) -> SearchBudget:
    threads = settings.resources.threads
    # Searching on is pointless for work that will be refused anyway.
    ceiling = inf if settings.force else HOUR * WORK_PER_SECOND * threads * settings.calls
    if settings.hurried:
        ceiling = min(ceiling, _HURRIED_SECONDS * WORK_PER_SECOND)
    if settings.search_time is not None:  # most of that time is for the search by the clock
        ceiling = min(ceiling, _SHARE_BEFORE_THE_CLOCK * settings.search_time * WORK_PER_SECOND)
    return SearchBudget(
        largest=largest,
        batched=settings.batched,
        total_rows=settings.total_rows,
        calls=settings.calls,
        ceiling=ceiling,
        threads=threads,
        must_run=not (settings.force or settings.hurried),
        largest_of_routines=0 if settings.only_products or settings.optimizer else largest_state,
        optimizer=settings.optimizer,
    )


def _power_of_two(size: float) -> int:
    """The largest power of two that is at most ``size``, but at least 2."""
    return 1 << max(1, int(size).bit_length() - 1)
