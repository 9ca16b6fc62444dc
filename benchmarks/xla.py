"""An evaluator's own contraction tree, run by XLA."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from qknit.engine.graph.nodes import Kind, Node
from qknit.engine.runtime.tape import Tape

ROW = 50  # the label of the axis of rows


def as_jax(tape: Tape) -> Callable[[Any, Any], Any]:
    """From the shared feed and the rows' feed to the first output. It skips qknit's rescaling steps."""

    def contract(shared: Any, rows: Any) -> Any:
        values: dict[Node, Any] = {}
        for node in tape.nodes:
            operands = [values[operand] for operand in node.operands]
            if node.kind is Kind.PRODUCT and operands[1] is None:
                values[node] = operands[0]
            elif node.kind is Kind.PRODUCT:
                labels = zip(
                    (*node.operands, node), (node.pattern.left, node.pattern.right, node.pattern.out), strict=True
                )
                left, right, out = ([ROW] * owner.per_row + list(own) for owner, own in labels)
                values[node] = jnp.einsum(operands[0], left, operands[1], right, out)
            elif node.kind is Kind.VARIABLE:
                entries = (rows if node.per_row else shared)[..., node.offset : node.offset + node.size]
                values[node] = entries.reshape(entries.shape[:-1] + node.shape)
            elif node.kind is Kind.CONSTANT:
                values[node] = jnp.asarray(node.data, jnp.float32 if node.real else jnp.complex64)
            else:
                values[node] = operands[0].conj() if node.kind is Kind.CONJUGATE else None
        return values[tape.outputs[0]]

    return contract


def blocking(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    return lambda: jax.block_until_ready(function(*arguments))
