"""A seeded family of small cut circuits, on which every method's values, errors and forecast are checked."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

import qknit
from qknit.api.tasks import bindings_of, make_task
from qknit.methods.table import method_named


def layer(rng, qubits, spread):
    angles = ", ".join(f"{angle:.3f}" for angle in rng.normal(0, spread, qubits))
    return f"ry([{angles}]) q"


def on_graph(seed, fragments, edges, gate, observe="Z(q)", spread=0.5):
    """Two-qubit fragments, with a cut gate along each edge."""
    rng = np.random.default_rng(seed)
    n = 2 * fragments
    lines = [f"qubits q[{n}]", layer(rng, n, spread), *(f"cx q[{2 * f}], q[{2 * f + 1}]" for f in range(fragments))]
    for a, b in edges:
        lines.append(f"{gate} q[{2 * a + 1}], q[{2 * b}]")
        lines += [f"rx({rng.normal(0, spread):.3f}) q[{qubit}]" for qubit in (2 * a + 1, 2 * b)]
    return "\n".join([*lines, layer(rng, n, spread), "blocks of 2", f"observe o = {observe}"])


def chain(seed, fragments, gate, **options):
    return on_graph(seed, fragments, [(f, f + 1) for f in range(fragments - 1)], gate, **options)


def ring(seed, fragments, gate, **options):
    return on_graph(seed, fragments, [(f, (f + 1) % fragments) for f in range(fragments)], gate, **options)


def wires(seed, fragments, observe="Z(q)", spread=0.6):
    """A staircase, in which each fragment hands one wire to the next."""
    rng = np.random.default_rng(seed)
    lines = [f"qubits q[{fragments + 1}]", layer(rng, fragments + 1, spread)]
    for f in range(fragments):
        lines += [f"cut q[{f}]"] * (f > 0)
        lines += [f"cx q[{f}], q[{f + 1}]", f"rx({rng.normal(0, spread):.3f}) q[{f + 1}]"]
    return "\n".join([*lines, f"observe o = {observe}"])


def for_depth(seed, cuts, cut):
    """Cuts that leave the three qubits in one fragment."""
    rng = np.random.default_rng(seed)
    lines = ["qubits q[3]"]
    for _ in range(cuts):
        lines += [layer(rng, 3, 0.7), "cx q[0], q[1]", "cx q[1], q[2]", cut]
    return "\n".join([*lines, layer(rng, 3, 0.7), "observe o = Z(q)"])


TREE = [(0, 1), (0, 2), (2, 3)]
STAR = [(0, 1), (0, 2), (0, 3)]
BONDS = "Z(q[0]) * Z(q[1]) + 0.7 * Z(q[1]) * Z(q[2]) - 0.5 * Z(q[3]) * Z(q[4]) + 0.3 * X(q[2]) + Z(q[5])"

FAMILY = {
    "pair, cz": chain(1, 2, "cz"),
    "pair, weak": chain(2, 2, "rzz(0.15)"),
    "pair, swap": chain(3, 2, "swap"),
    "pair, two cuts": on_graph(4, 2, [(0, 1), (1, 0)], "cx"),
    "pair, four weak cuts": on_graph(5, 2, [(0, 1), (1, 0)] * 2, "rzz(0.1)", observe="Z(q[1..3])"),
    "pair, value 0": "qubits q[2]; h q; cut rzz(0.7) q[0], q[1]; rx(0.4) q[0]; observe o = Y(q)",
    "Bell pair": "qubits q[2]; h q[0]; cut cx q[0], q[1]; observe o = X(q)",
    "chain of 3": chain(6, 3, "cx"),
    "chain of 3, weak": chain(7, 3, "rzz(0.2)"),
    "chain of 5": chain(8, 5, "cz", spread=0.3),
    "chain of 6, weak": chain(9, 6, "rzz(0.05)", spread=0.3),
    "GHZ chain": "qubits q[8]; h q[0]; cx q[0..7], q[1..8]; blocks of 2; observe o = Z(q[0]) * Z(q[7])",
    "ring of 3": ring(10, 3, "cz"),
    "ring of 3, weak": ring(11, 3, "cp(0.3)"),
    "ring of 4": ring(12, 4, "rzz(0.6)", observe="Z(q[1..5])"),
    "tree": on_graph(13, 4, TREE, "cz", spread=0.35),
    "tree, weak": on_graph(14, 4, TREE, "crz(0.3)", spread=0.35),
    "star": on_graph(15, 4, STAR, "rxx(0.5)", observe="Z(q[1..3]) * Z(q[4]) * Z(q[6])"),
    "one wire": wires(16, 2),
    "three wires in turn": wires(17, 4, spread=0.4),
    "wires, last qubit": wires(18, 3, observe="Z(q[3])"),
    "two wires at once": "qubits q[4]; haar(1) q[0..3]; cut q[1..3]; haar(2) q[1..4]; observe o = Z(q[0]) * X(q[3])",
    "depth, one cx": for_depth(19, 1, "cut cx q[2], q[0]"),
    "depth, three cx": for_depth(20, 3, "cut cx q[2], q[0]"),
    "depth, weak": for_depth(21, 2, "cut rzz(0.2) q[2], q[0]"),
    "depth, a wire": for_depth(22, 2, "cx q[2], q[0]").replace("cx q[2], q[0]", "cut q[2]; cx q[2], q[0]", 1),
    "sum on a chain": chain(23, 3, "cz", observe=BONDS),
    "sum on a weak ring": ring(24, 3, "rzz(0.2)", observe=BONDS),
    "sum over wires": wires(25, 3, observe="Z(q[0]) + Z(q[1]) * Z(q[2]) + 2 * X(q[3]) + 5"),
    "sum, nearly certain": chain(26, 2, "rxx(0.05)", observe="Z(q[0]) + Z(q[1]) + Z(q[2]) + Z(q[3])", spread=0.08),
    "nearly certain": "qubits q[2]; ry(0.15) q; cut rzz(0.1) q[0], q[1]; observe o = Z(q)",
    "nearly certain, weak cut": chain(27, 2, "rxx(0.05)", spread=0.1),
    "nearly certain, GHZ sum": "qubits q[3]; ry(0.25) q[0]; cx q[0..2], q[1..3]; observe o = sum(i in 0..3, Z(q[i]))",
    "rare outcome": "qubits q[2]; ry(0.5) q; cut rxx(0.1) q[0], q[1]; observe o = P1(q)",
    "ten apart": "qubits q[10]; ry(0.7) q; blocks of 1; observe o = Z(q)",
}


class Sample(NamedTuple):
    """Many runs of one case."""

    deviations: np.ndarray  # from the uncut circuit's value
    errors: np.ndarray
    shots: np.ndarray

    @property
    def rms(self):
        return float(np.sqrt(np.mean(self.deviations**2)))

    @property
    def coverage(self):
        return float(np.mean(np.abs(self.deviations) <= 2 * self.errors + 1e-12))

    @property
    def bias(self):
        """In standard errors of the mean. Where the runs all agree, their reported errors give the scale."""
        spread = max(self.deviations.std(), np.sqrt(np.mean(self.errors**2)) / 3)
        return float(self.deviations.mean() / spread * np.sqrt(len(self.deviations)))


def sample(program, method, seeds, **options):
    """One plan serves all seeds, so that nothing is planned twice."""
    truth = qknit.run(program).values["o"]
    task = make_task(program, {"method": method, **options})
    planned = method_named(method).plan(task)
    bindings = bindings_of(program, {})
    results = []
    for seed in range(seeds):
        planned.task = replace(task, seed=seed)
        results.append(planned.run(bindings))
    values, errors, shots = np.array([(r.values["o"], r.errors["o"], r.shots) for r in results]).T
    return Sample(values - truth, errors, shots)


def error_of_plain_sampling(program, shots):
    """Each draw of a term takes one shot on every fragment, and gives ±γ‖O‖. That is exact for one Pauli string."""
    report = qknit.cost(program, method="quasi", shots=shots)
    mean_square = report.shots_bound * 0.01**2  # the bound is for the default epsilon
    terms = make_task(program, {}).request.observables["o"].terms
    mean = qknit.run(program).values["o"] - sum(weight for weight, factors in terms if not factors)
    return np.sqrt((mean_square - mean**2) * len(report.fragments) / shots)


def shots_needed(program, method, epsilon, guess, seeds):
    """Those at which plain runs scatter by epsilon, from runs on either side of a guess."""
    few, many = max(50, round(guess / 2)), max(200, round(guess * 2))
    scatter_of_few, scatter_of_many = (sample(program, method, seeds, shots=shots).rms for shots in (few, many))
    power = max(0.5, np.log(scatter_of_few / scatter_of_many) / np.log(many / few))
    return np.sqrt(few * many) * (np.sqrt(scatter_of_few * scatter_of_many) / epsilon) ** (1 / power)
