"""QAOA on a random 3-regular graph of 100 nodes, beside Qiskit's value at the same angles and a classical search.

Usage: python examples/maxcut.py
"""

import time
from pathlib import Path

import networkx as nx
import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

import qknit

NODES = 100


def chance_of_being_cut(graph: nx.Graph, edge: tuple[int, int], params: dict[str, np.ndarray]) -> float:
    """From a state vector of the nodes that can affect the edge: those within as many steps as there are layers."""
    nearby = list(nx.multi_source_dijkstra_path_length(graph, set(edge), cutoff=len(params["gamma"])))
    circuit = QuantumCircuit(len(nearby))
    circuit.h(circuit.qubits)
    for gamma, beta in zip(params["gamma"], params["beta"], strict=True):
        for first, second in graph.subgraph(nearby).edges:
            circuit.rzz(-gamma, nearby.index(first), nearby.index(second))
        circuit.rx(2 * beta, circuit.qubits)
    probabilities = Statevector(circuit).probabilities([nearby.index(node) for node in edge])
    return probabilities[0b01] + probabilities[0b10]


if __name__ == "__main__":
    graph = nx.random_regular_graph(3, NODES, seed=0)
    np.savetxt("edges.csv", graph.edges, fmt="%d", delimiter=",")

    print("| Layers | Cut fraction | Qiskit at those angles | Time |\n" + "| --- " * 4 + "|")
    for depth in (1, 2):
        start = time.perf_counter()
        program = qknit.load(Path(__file__).with_name("maxcut.qk"), {"n": NODES, "E": "@edges.csv", "depth": depth})
        found = qknit.minimize(program, maximize=True)
        seconds = time.perf_counter() - start
        check = np.mean([chance_of_being_cut(graph, edge, found.params) for edge in graph.edges])
        print(f"| {depth} | {found.value:.6f} | {check:.6f} | {seconds:.1f} s |", flush=True)

    cut_size, _ = nx.approximation.one_exchange(graph, seed=0)
    print(f"\nMoving one node at a time, classically, cuts {cut_size / graph.number_of_edges():.3f} of the edges.")
