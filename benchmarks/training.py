"""One whole training step of the reduced model: 64 qubits in 8 blocks, depth 3, L = 20, 64 rows, complex64."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import qknit
from benchmarks.harness import EXAMPLES, Row, agree, in_turns, once
from qknit.engine.runtime.meter import FlopMeter
from qknit.engine.runtime.player import Player
from qknit.engine.threads import map_in_order
from qknit.learn.config import TrainingConfig
from qknit.learn.history import TrainingMonitor
from qknit.learn.objectives.supervised import supervised_objective
from qknit.learn.run import TrainingRun
from qknit.learn.trainer import Trainer

WORKLOAD = "reduced model, one training step: 64 qubits, L = 20, 64 rows"


class Step:
    """The step that `Model.fit` takes: loss, gradient and Adam's update."""

    def __init__(self, blocks: int = 8, terms: int = 20, rows: int = 64, threads: int | None = None):
        generator = np.random.default_rng(0)
        self.inputs, self.targets = generator.uniform(0, 0.1, (rows, 8 * blocks)), generator.normal(size=rows)
        model = qknit.Model(qknit.load(EXAMPLES / "ring.qk", {"n": 8 * blocks}), terms, blocks=8, threads=threads)
        config = TrainingConfig(validation=0, batch_size=rows, epochs=1000)
        objective = supervised_objective(model._state, self.inputs, self.targets, config, model._settings, seed=0)
        run = TrainingRun(model._state, objective, config, model._settings, seed=0)
        self._trainer = Trainer(run, TrainingMonitor(run), run.first_state())
        self.features = run.differentiator.features
        self.weights = run.weights_of(self._trainer.state.vector)

    def __call__(self) -> Any:
        return self._trainer.stepped(self._trainer.state, np.arange(len(self.inputs)))


def kernel_rows(step: Step) -> Iterator[Row]:
    """A complex multiply-add is 8 operations, as in BLAS; one with a real factor is counted as 4."""
    executor = step.features.evaluator.planned.compiled.executors[0]
    tape, stages = executor.tape, (executor.tape.row_forward, executor.tape.row_backward)
    steps = [own for stage in stages for own in stage.steps if own.pattern]
    sizes = (8 >> (sum(slot.real for slot in own.operands) or own.out.real) for own in steps)
    lanes = executor.schedule(len(step.inputs)).lanes
    operations = lanes * sum(own.pattern.multiply_adds * size for own, size in zip(steps, sizes, strict=True))
    shared = executor._memory_pool._spares[1, tape.shared_memory_floats][0][0]  # as the latest step left it

    def play(_: int) -> None:
        with executor._memory_pool.borrow((1, tape.row_memory_floats, lanes)) as memory:
            player = Player(memory, shared, columns=lanes, threads=1, meter=FlopMeter())
            for stage in stages * 20:
                player.play(executor._lowered(stage, lanes), np.full((stage.input_floats, lanes), 0.7, np.float32))

    matrix, ours, blas = np.ones((1500, 1500), np.complex64), [], []
    for threads in (1, 2):
        with threadpool_limits(threads):
            own, theirs = in_turns(lambda n=threads: list(map_in_order(play, range(n), n)), lambda: matrix @ matrix)
        ours.append(threads * 20 * operations / 1e9 / own)
        blas.append(8 * len(matrix) ** 3 / 1e9 / theirs)
    gains = f"two threads give {ours[1] / ours[0]:.2f} times one; BLAS gains {blas[1] / blas[0]:.2f}"
    yield Row("the lane kernel in that step, on one core", "BLAS cgemm", ours[0], blas[0], gains, "GFLOP/s")


def jax_step(step: Step, block: Callable[..., Any]) -> Callable[[], Any]:
    """``block`` takes one block's θ, inputs (rows, 8) and ζ (terms, side, layer, edge), and gives (rows, terms)."""
    import jax
    import jax.numpy as jnp

    from benchmarks.xla import blocking

    def loss(weights: Any) -> Any:
        theta, zeta, real, imaginary, scale, bias = weights
        zeta = zeta.reshape(20, 2, 3, 8, 2)  # each cut has a half on one block's last qubit and on the next one's first
        edges = jnp.stack([jnp.roll(zeta[..., 1], 1, axis=3), zeta[..., 0]], axis=-1)
        factors = jax.vmap(block, (2, 1, 3))(
            theta.reshape(4, 3, 8, 8), np.float32(step.inputs).reshape(-1, 8, 8), edges
        )
        return jnp.mean(
            (scale * (factors.prod(axis=0) @ (real + 1j * imaginary)).real + bias - np.float32(step.targets)) ** 2
        )

    def update(weights: Any, means: Any, squares: Any) -> Any:
        value, gradient = jax.value_and_grad(loss)(weights)
        means = jax.tree.map(lambda m, g: 0.9 * m + 0.1 * g, means, gradient)
        squares = jax.tree.map(lambda s, g: 0.999 * s + 0.001 * g * g, squares, gradient)
        return (
            value,
            gradient[0],
            jax.tree.map(lambda w, m, s: w - 0.01 * m / (jnp.sqrt(s) + 1e-8), weights, means, squares),
        )

    theta, zeta, (lambdas,), scale, bias = step.weights
    weights = [np.float32(own) for own in (theta, zeta, lambdas.real, lambdas.imag, scale, bias)]
    return blocking(jax.jit(update), weights, weights, [own**2 for own in weights])


def network_block(minimize: str) -> Callable[..., Any]:
    """The block as a network with fused one-qubit gates and CZs on hyperedges, on a tree from cotengra."""
    import cotengra
    import jax.numpy as jnp

    legs: list[tuple[Any, ...]] = [("row", (1, q, 2), (0, q, 2)) for q in range(8)]
    for side, layer in np.ndindex(2, 3):
        legs += [("row", (side, q, layer), (side, q, layer - 1)) if layer else ((side, q, 0),) for q in range(8)]
        legs += [((side, q, layer), (side, q + 1, layer)) for q in range(7)]
        legs += [("term", (side, q, layer)) for q in (0, 7)]
    symbol = {leg: cotengra.get_symbol(at) for at, leg in enumerate(dict.fromkeys(sum(legs, ())))}
    sizes = {letter: {"row": 64, "term": 20}.get(leg, 2) for leg, letter in symbol.items()}
    terms, output = [tuple(map(symbol.get, own)) for own in legs], (symbol["row"], symbol["term"])
    tree = cotengra.array_contract_tree(terms, output, sizes, optimize="greedy", canonicalize=False)
    tree = tree.simulated_anneal(minimize=minimize, seed=0)

    def turn(angle: Any, pauli: Any) -> Any:
        return jnp.cos(angle / 2)[..., None, None] * np.eye(2) - 1j * jnp.sin(angle / 2)[..., None, None] * np.array(
            pauli
        )

    def block(theta: Any, inputs: Any, zeta: Any) -> Any:
        x, y, z = [[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]
        turns = turn(theta[:, 2], z) @ turn(theta[:, 1], y) @ turn(theta[:, 0], x)
        gates = turns[1:, None] @ turn(inputs, x)
        phases = jnp.stack([jnp.ones_like(zeta), jnp.exp(1j * np.pi * (0.5 - zeta))], axis=-1)
        arrays = list((gates[2].conj().swapaxes(-1, -2) @ np.array(z) @ gates[2]).swapaxes(0, 1))
        for side, layer in np.ndindex(2, 3):
            own = [gates[layer - 1, :, q] if layer else turns[0, q, :, 0] for q in range(8)]
            own += [jnp.array([[1, 1], [1, -1]], jnp.complex64)] * 7 + [phases[:, side, layer, edge] for edge in (0, 1)]
            arrays += [array.conj() if side else array for array in own]
        factors = tree.contract(arrays, backend="jax")
        return factors if len(factors) == len(inputs) else factors.T  # annealing may reorder the tree's output

    return block


def tensorcircuit_block(theta: Any, inputs: Any, zeta: Any) -> Any:
    import jax
    import tensorcircuit as tc

    tc.set_backend("jax")

    def state(row: Any, edges: Any) -> Any:
        circuit = tc.Circuit(8)
        for layer in range(4):
            for q in range(8):
                for gate, angle in zip((circuit.rx, circuit.ry, circuit.rz), theta[layer, :, q], strict=True):
                    gate(q, theta=angle)
            for q in range(7 * (layer < 3)):
                circuit.cz(q, q + 1)
            for edge, q in enumerate((0, 7) * (layer < 3)):
                circuit.phase(q, theta=np.pi * (0.5 - edges[layer, edge]))
            for q in range(8 * (layer < 3)):
                circuit.rx(q, theta=row[q])
        return circuit.state()

    def factor(row: Any, term: Any) -> Any:
        ket, bra = jax.vmap(state, (None, 0))(row, term)
        return (bra.conj() * np.float32(1 - 2 * (np.bitwise_count(np.arange(256)).astype(int) % 2)) * ket).sum()

    return jax.vmap(jax.vmap(factor, (None, 0)), (0, None))(inputs, zeta)


def rows() -> Iterator[Row]:
    planning, step = once(Step)
    state, kernel = step(), list(kernel_rows(step))

    def peer(block: Callable[..., Any]) -> tuple[float, float, float]:
        call = jax_step(step, block)
        tracing, (loss, gradient, _) = once(call)
        agree(state.epoch_loss / 64, loss, 1e-3, "the training loss")
        agree(state.gradient[: len(gradient)], gradient, 1e-3, "the training gradient")
        theirs, ours = in_turns(call, step)
        return theirs, ours, tracing

    theirs, ours, tracing = min(peer(network_block(minimize)) for minimize in ("flops", "combo-64", "write"))
    note = f"the best of three cotengra trees; compiling, not counted: {planning:.2g} s and {tracing:.0f} s"
    yield Row(WORKLOAD, "the network under jax.jit", ours, theirs, note)
    yield from kernel
    theirs, ours, tracing = peer(tensorcircuit_block)
    yield Row(WORKLOAD, "TensorCircuit-NG under jax.jit", ours, theirs, f"compiling, not counted: {tracing:.0f} s")
