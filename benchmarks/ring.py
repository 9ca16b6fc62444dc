"""Value and gradient of the 64-qubit ring on 1,024 rows, against the same tree under jax.jit."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

import qknit
from benchmarks.harness import EXAMPLES, Row, agree, once, typical
from benchmarks.xla import as_jax, blocking
from qknit.network.feed import BoundFeed


def rows() -> Iterator[Row]:
    generator = np.random.default_rng(0)
    theta, inputs = generator.normal(0, 0.05, (4, 3, 64)), generator.uniform(0, 0.3, (1024, 64))
    planning, plan = once(lambda: qknit.compile(qknit.load(EXAMPLES / "ring.qk", {"n": 64}), dtype="complex64"))

    def step() -> tuple[Any, Any]:
        values, pullback = plan.vjp({"theta": theta}, inputs)
        return values[:, 0], pullback(np.ones_like(values))

    ours, (values, gradient) = typical(step)

    # JAX is handed the sines and cosines, and stops at their gradient, so it has a little less to do.
    feed = BoundFeed(plan._reverse.planned.feed, theta.ravel(), inputs, input_gradient=True)
    table, pull_back_rows = feed.feed(slice(0, len(inputs)))
    contract = as_jax(plan._reverse.planned.compiled.executors[0].tape)

    def total(shared: Any, per_row: Any) -> tuple[Any, Any]:
        values = contract(shared, per_row).real
        return values.sum(), values

    call = blocking(
        jax.jit(jax.value_and_grad(total, (0, 1), has_aux=True)), np.float32(feed.shared), np.float32(table.T)
    )
    tracing = once(call)[0]
    theirs, ((_, their_values), (by_shared, by_row)) = typical(call)
    feed.pull_back_shared(np.asarray(by_shared, float))
    pull_back_rows(np.asarray(by_row, float).T)
    agree(values, their_values, 1e-3, "ring values")
    agree(gradient["theta"].ravel(), feed.param_gradient, 1e-3, "ring gradient")
    agree(gradient["x"], feed.input_gradient, 1e-3, "ring input gradient")
    note = f"compiling, not counted: {planning:.2g} s and {tracing - theirs:.0f} s"
    yield Row(
        "ring.qk, 64 qubits, value and gradient of 1,024 rows, complex64",
        "the same tree under jax.jit",
        ours,
        theirs,
        note,
    )
