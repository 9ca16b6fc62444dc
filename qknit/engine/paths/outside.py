"""Paths from cotengra's and opt_einsum's optimisers, in place of qknit's own search.

Their steps name positions in a list from which contracted tensors are removed, and may join more than two. qknit's are
pairs of fixed numbers: the inputs count from 0, and each step's result takes the next number.
"""

import copy
import logging
import sys
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple

from qknit import progress
from qknit.engine.graph.network import EinsumSpec, PairList
from qknit.errors import InputError
from qknit.wording import listing, option_name, suggestion

OWN_SEARCH = "auto"  # the name by which a user asks for qknit's

_PRESETS_WITH_POOLS = ("hyper", "random-greedy")  # how their names start
_PRESETS_WITH_CLOCKS = ("hyper", "auto-hq")
_EXHAUSTIVE_PRESETS = ("optimal", "dp", "dynamic-programming", "branch-all")
_MOST_TENSORS_EXHAUSTED = 16


class OutsidePath(NamedTuple):
    """What an optimiser has found."""

    pairs: PairList
    sliced: tuple[int, ...]  # the legs that it chose to slice, if it does that


class OutsideOptimizer(NamedTuple):
    """What the user gave for ``optimize``."""

    given: Any  # a preset's name or an optimiser; or for a single einsum, also a path or a tree
    seconds: float | None = None  # of search; only some presets can be told so

    def with_share(self, seconds: float | None) -> "OutsideOptimizer":
        """For one network of several. Until each one's share of a limited time is known, a greedy path stands in."""
        if self.seconds is None:
            return self
        if seconds is None:
            return OutsideOptimizer("greedy")
        return self._replace(seconds=seconds)

    def path_for(self, spec: EinsumSpec) -> OutsidePath:
        """Its path for a network. Raises an `InputError` if it fails."""
        from opt_einsum import get_symbol

        symbols = [get_symbol(leg) for leg in range(len(spec.sizes))]
        inputs = [tuple(symbols[leg] for leg in legs) for legs in spec.inputs]
        output = tuple(symbols[leg] for leg in spec.output)
        name = f"a network of {len(inputs):,} tensors"
        pairs, sliced = self.pairs_for(inputs, output, dict(zip(symbols, spec.sizes, strict=True)), name)
        return OutsidePath(pairs, tuple(symbols.index(symbol) for symbol in sliced if symbol not in output))

    def pairs_for(
        self, inputs: Sequence[Sequence[str]], output: Sequence[str], sizes: dict[str, int], name: str
    ) -> tuple[PairList, list[str]]:
        """The pairs and the sliced legs, for legs that are single characters. Messages call the network ``name``."""
        option = option_name("optimize")
        is_preset = isinstance(self.given, str)
        if is_preset and self.given.startswith(_EXHAUSTIVE_PRESETS) and len(inputs) > _MOST_TENSORS_EXHAUSTED:
            logging.getLogger("qknit").warning(
                "the time that '%s' takes grows exponentially with the tensors; on %s it may never end",
                self.given,
                name,
            )
        progress.expect(self.seconds or inf)
        try:
            steps, sliced = _steps_of(self._ready(inputs, output, sizes), inputs, output, sizes)
            pairs = _as_pairs(steps, len(inputs))
        except ImportError as error:
            raise InputError(f"the optimiser in {option} needs a package that is not installed: {error}") from None
        except (ValueError, TypeError, KeyError, IndexError, OSError, RuntimeError, AttributeError) as error:
            if is_preset and self.given in _presets():
                raise InputError(f"the preset '{self.given}' in {option} failed on {name}: {error}") from None
            raise InputError(f"{option} is not an optimiser, path or tree for {name}: {error}") from None
        tensors_left = len(inputs) - len(pairs)
        if tensors_left > 1:
            raise InputError(f"the path in {option} leaves {tensors_left} tensors of {name} uncontracted.")
        return pairs, sliced

    def _ready(self, inputs: Sequence[Sequence[str]], output: Sequence[str], sizes: dict[str, int]) -> Any:
        """What to ask for this network's path; or the path itself."""
        import cotengra

        if not isinstance(self.given, str):
            # An optimiser that remembers its best path would give that for every later network too.
            remembers = hasattr(self.given, "best") or hasattr(self.given, "best_ssa_path")
            return _copy_of(self.given) if remembers else self.given

        # Left to themselves, these presets start a pool of processes, which a script without a main guard cannot have.
        options: dict[str, Any] = {"parallel": False}
        if self.seconds is not None:
            options |= {"max_time": self.seconds, "max_repeats": 10**9}
        if self.given == "auto-hq":
            return cotengra.AutoHQOptimizer(cache=False, **options)
        if self.given.startswith(_PRESETS_WITH_POOLS):
            return cotengra.interface.preset_to_optimizer(self.given)(inputs, output, sizes, **options)
        return self.given


def outside_optimizer(given: Any, seconds: float | None) -> OutsideOptimizer:
    """Raises an `InputError` if a time is given, and the optimiser cannot be held to it."""
    if seconds is not None and not (isinstance(given, str) and given.startswith(_PRESETS_WITH_CLOCKS)):
        raise InputError(
            f"{option_name('search_time')} applies to qknit's own search, and to the presets auto-hq and hyper. "
            f"Leave out one of it and {option_name('optimize')}; an optimiser of cotengra has its own max_time."
        )
    return OutsideOptimizer(given, seconds)


def check_preset(name: str) -> None:
    """Raise an `InputError` unless cotengra or opt_einsum has a preset of this name."""
    if name not in _presets():
        usual = listing([OWN_SEARCH, "greedy", "random-greedy", "auto-hq", "hyper"], last="or")
        raise InputError(
            f"{option_name('optimize')} is '{name}'; it takes {usual}, or another preset of cotengra or opt_einsum."
            f"{suggestion(name, _presets())}"
        )


def _presets() -> list[str]:
    import cotengra  # noqa: F401 - it adds its presets to opt_einsum's
    from opt_einsum.paths import _PATH_OPTIONS

    return list(_PATH_OPTIONS)


def _copy_of(optimizer: Any) -> Any:
    """A deep copy, but for the modules and the pools of workers that it refers to, which cannot be copied."""
    pools = [value for value in vars(optimizer).values() if hasattr(value, "submit") or hasattr(value, "apply_async")]
    return copy.deepcopy(optimizer, {id(shared): shared for shared in (*sys.modules.values(), *pools)})


def _steps_of(
    optimize: Any, inputs: Sequence[Sequence[str]], output: Sequence[str], sizes: dict[str, int]
) -> tuple[list[Any], list[str]]:
    from opt_einsum import contract_path

    sliced = []
    if hasattr(optimize, "search"):  # one of cotengra's optimisers, which gives a tree
        optimize = optimize.search(inputs, tuple(output), sizes)
    if hasattr(optimize, "get_path"):  # a tree
        sliced = list(optimize.sliced_inds)
        optimize = optimize.get_path()
    if callable(optimize):  # as opt_einsum calls an optimiser, with no limit on memory
        optimize = optimize([set(legs) for legs in inputs], set(output), sizes, None)
    if not isinstance(optimize, list | tuple):
        equation = f"{','.join(map(''.join, inputs))}->{''.join(output)}"
        shapes = [tuple(sizes[leg] for leg in legs) for legs in inputs]
        optimize, _ = contract_path(equation, *shapes, shapes=True, optimize=optimize)
    return [step for step in optimize if step != "einsum_path"], sliced  # NumPy's paths start with that word


def _as_pairs(steps: Iterable[Iterable[int]], tensors: int) -> list[tuple[int, int]]:
    remaining = list(range(tensors))
    pairs = []
    for step in steps:
        # Later positions go first, so that removing one does not move the others.
        result, *others = [remaining.pop(position) for position in sorted(step, reverse=True)]
        for other in others:
            pairs.append((result, other))
            result = tensors + len(pairs) - 1
        remaining.append(result)
    return pairs
