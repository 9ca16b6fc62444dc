"""Cut circuits against qiskit-addon-cutting: the time of an exact knit and of a run with shots, and the error."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from qiskit.primitives import DataBin, PrimitiveResult, SamplerPubResult
from qiskit.quantum_info import PauliList
from qiskit_addon_cutting import generate_cutting_experiments, partition_problem, reconstruct_expectation_values
from qiskit_addon_cutting.utils.simulation import ExactSampler
from qiskit_aer.primitives import SamplerV2

import qknit
from benchmarks.harness import Row, agree, once
from qknit.circuit.bindings import bind_params, params_by_name, with_numbers
from qknit.interop.qiskit import to_qiskit

CHAIN = """qubits q[{qubits}]; param t[{depth} + 1, 2, {qubits}] ~ normal(0, {spread})
for l in 0..{depth} {{ ry(t[l, 0]) q; rz(t[l, 1]) q; {gate} q[0..{qubits} - 1], q[1..{qubits}] }}
ry(t[{depth}, 0]) q; blocks of {size}; observe parity = Z(q)"""
SEEDS = 150


def chain(qubits: int, depth: int, size: int, gate: str = "cz", spread: float = 0.3) -> qknit.Program:
    program = qknit.parse(CHAIN.format(qubits=qubits, depth=depth, size=size, gate=gate, spread=spread))
    return with_numbers(program, params_by_name(program, bind_params(program, None, 0)), None)


def experiments(program: qknit.Program) -> tuple[Any, Any, Any]:
    labels = [number for number, block in enumerate(program.blocks) for _ in block.qubits]
    problem = partition_problem(to_qiskit(program), labels, PauliList(["Z" * program.qubits]))
    return *generate_cutting_experiments(problem.subcircuits, problem.subobservables, np.inf), problem.subobservables


def their_exact(program: qknit.Program) -> float:
    circuits, coefficients, observables = experiments(program)
    results = {label: ExactSampler().run(own).result() for label, own in circuits.items()}
    return float(reconstruct_expectation_values(results, coefficients, observables)[0])


def their_shots(program: qknit.Program, shots: int, repeats: int = 1) -> list[float]:
    """Each repeat gets ``shots`` in all, shared equally between the circuits as the add-on's guide does."""
    circuits, coefficients, observables = experiments(program)
    each = shots // sum(map(len, circuits.values()))
    sampler = SamplerV2(options={"backend_options": {"shot_branching_enable": repeats > 1}})
    results = {label: sampler.run(own, shots=each * repeats).result() for label, own in circuits.items()}
    order = {
        label: np.random.default_rng(label).permuted(np.tile(np.arange(each * repeats), (len(own), 1)), axis=1)
        for label, own in circuits.items()
    }

    def part(label: int, repeat: int) -> Any:
        chosen = order[label][:, repeat * each : (repeat + 1) * each]
        bins = (
            {name: type(bits)(bits.array[own], bits.num_bits) for name, bits in pub.data.items()}
            for pub, own in zip(results[label], chosen, strict=True)
        )
        return PrimitiveResult([SamplerPubResult(DataBin(**own)) for own in bins])

    parts = (
        [results] if repeats == 1 else ({label: part(label, repeat) for label in results} for repeat in range(repeats))
    )
    return [float(reconstruct_expectation_values(own, coefficients, observables)[0]) for own in parts]


def rows() -> Iterator[Row]:
    qknit.run(chain(4, 1, 2), method="knit"), qknit.run(chain(10, 2, 5), shots=100_000)  # loads the kernels
    wide, deep = chain(18, 2, 6), chain(12, 3, 6)
    (ours, result), (theirs, value) = once(lambda: qknit.run(wide, method="knit")), once(lambda: their_exact(wide))
    agree(result.values["parity"], value, 1e-8, "the exact knit")
    yield Row(
        "18 qubits, 3 blocks, 4 cut CZs, exact knit, planning counted",
        "qiskit-addon-cutting, exact sampler",
        ours,
        theirs,
    )

    (ours, result), (theirs, (value,)) = (
        once(lambda: qknit.run(deep, shots=442_368)),
        once(lambda: their_shots(deep, 442_368)),
    )
    truth = qknit.run(deep).values["parity"]
    agree(
        [result.values["parity"], value], [truth, truth], 8 * result.errors["parity"] / abs(truth), "the run with shots"
    )
    yield Row("12 qubits, 3 cut CZs, 442,368 shots, planning counted", "qiskit-addon-cutting on Aer", ours, theirs)

    for name, program in (
        ("4 qubits, 1 cut CZ", chain(4, 1, 2, spread=0.6)),
        ("4 qubits, 2 cut CZs", chain(4, 2, 2, spread=0.6)),
        ("6 qubits, 3 blocks, 2 cut CXs", chain(6, 1, 2, "cx", 0.6)),
        ("4 qubits, 2 cut rzz(0.1)", chain(4, 2, 2, "rzz(0.1)", 0.6)),
    ):
        truth = qknit.run(program).values["parity"]
        values = (
            [qknit.run(program, shots=2160, seed=seed).values["parity"] for seed in range(SEEDS)],
            their_shots(program, 2160, SEEDS),
        )
        errors = (float(np.sqrt(np.mean((np.array(own) - truth) ** 2))) for own in values)
        yield Row(
            f"error at 2,160 shots: {name}", "qiskit-addon-cutting", *errors, f"root mean square of {SEEDS} runs", ""
        )
