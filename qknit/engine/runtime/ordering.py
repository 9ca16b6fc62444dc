"""The order in which a graph's nodes are computed. It changes no value, but decides how much waits in memory."""

from collections.abc import Sequence

from qknit.engine.graph.nodes import Node


def evaluation_order(outputs: Sequence[Node], given: Sequence[Node] = ()) -> list[Node]:
    """The nodes that the outputs need, each after its operands.

    The ``given`` nodes count as known already. They are left out, and so is whatever only they need.
    """
    done = dict.fromkeys(given)  # a set that keeps its order
    # A stack takes the place of recursion, because a graph can be far deeper than Python allows.
    stack = [output for output in reversed(outputs) if output not in done]
    while stack:
        missing = [operand for operand in stack[-1].operands if operand not in done]
        if not missing:
            done[stack.pop()] = None
            continue
        # The operand with the larger peak memory goes first, so that the other's result is not held meanwhile.
        if missing[0].peak_size >= missing[-1].peak_size:
            stack.append(missing[0])
        else:
            stack.append(missing[-1])
    return list(done)[len(given) :]
