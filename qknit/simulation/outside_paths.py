"""Contraction paths from opt_einsum and cotengra, in qknit's numbering.

Their steps name positions in a list from which contracted tensors are removed, and may join more than two. qknit's are
pairs of fixed numbers: the inputs count from 0, and each step's result takes the next number.
"""

from collections.abc import Iterable
from typing import Any

from qknit.engine.graph.network import PairList
from qknit.errors import InputError
from qknit.simulation.equation import Equation


def path_from(optimize: Any, equation: Equation) -> PairList:
    """The path that an optimiser, a preset's name, a path or a tree gives for the equation."""
    tensors = len(equation.inputs)
    try:
        pairs = _as_pairs(_steps_of(optimize, equation), tensors)
    except (ValueError, TypeError, KeyError, IndexError) as error:
        raise InputError(f"optimize is not an optimiser, path or tree for '{equation}': {error}") from None
    tensors_left = tensors - len(pairs)
    if tensors_left > 1:
        raise InputError(f"the path in optimize leaves {tensors_left} tensors of '{equation}' uncontracted.")
    return pairs


def _steps_of(optimize: Any, equation: Equation) -> list[Any]:
    from opt_einsum import contract_path

    if hasattr(optimize, "search"):  # one of cotengra's optimisers, which gives a tree
        optimize = optimize.search(equation.legs, tuple(equation.output), equation.sizes)
    if hasattr(optimize, "get_path"):  # a tree
        optimize = optimize.get_path()
    if not isinstance(optimize, list | tuple):
        optimize, _ = contract_path(str(equation), *equation.shapes, shapes=True, optimize=optimize)
    return [step for step in optimize if step != "einsum_path"]  # NumPy's paths start with that word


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
