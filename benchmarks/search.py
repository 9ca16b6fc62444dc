"""The multiply-adds of the paths that are found, against cotengra with kahypar, at equal time and equal slicing."""

from collections.abc import Iterator
from typing import Any

import cotengra
import kahypar  # noqa: F401 - without it cotengra would fall back on weaker searches

import qknit
from benchmarks import einsums
from benchmarks.amplitudes import quimb_circuit
from benchmarks.harness import CIRCUITS, Row, needs_circuits, once

PEER = "cotengra's HyperOptimizer with kahypar"
SECONDS = 20
SYCAMORE_SECONDS = 300


def peers_tree(inputs: Any, output: Any, sizes: Any, seconds: float, largest: int) -> cotengra.ContractionTree:
    """cotengra's default search on all cores. Its best tree is then sliced and reconfigured, with time to spare.

    Slicing every trial, as its manual suggests for hard networks, leaves time for so few that it does far worse here.
    """
    optimiser = cotengra.HyperOptimizer(minimize="flops", max_time=seconds, max_repeats=10**9, parallel=True)
    tree = optimiser.search(inputs, output, sizes)
    return tree.slice_and_reconfigure(largest, minimize="flops")


def einsum_row(name: str, einsum: einsums.Einsum, with_default: bool = False) -> Row:
    arguments = []
    for legs in einsum.inputs:
        arguments += [tuple(einsum.sizes[leg] for leg in legs), list(legs)]
    # Under this limit on memory, what binds is qknit's largest tensor, of 2^29 entries.
    contraction = qknit.contraction(*arguments, list(einsum.output), memory="1PB", search_time=SECONDS)
    seconds, work = once(lambda: contraction.cost)

    symbol = cotengra.get_symbol
    inputs = [tuple(map(symbol, legs)) for legs in einsum.inputs]
    sizes = {symbol(leg): size for leg, size in einsum.sizes.items()}
    their_seconds, tree = once(lambda: peers_tree(inputs, tuple(map(symbol, einsum.output)), sizes, SECONDS, 2**29))
    note = f"searched for {seconds:.0f} s and {their_seconds:.0f} s"
    if with_default:
        default_seconds, default = once(lambda: qknit.contraction(*arguments, list(einsum.output), memory="1PB").cost)
        note += f"; qknit's default search finds {default.flops:.3g} in {default_seconds:.0f} s"
    return Row(f"{name}, {len(inputs)} tensors, multiply-adds", PEER, work.flops, tree.contraction_cost(), note, "")


def sycamore_row(seconds: float) -> Row:
    program = qknit.load(CIRCUITS / "qsim" / "sycamore_n53_m20.qsim")
    report = qknit.cost(program, memory="16GB", search_time=seconds)
    our_seconds, flops = once(lambda: report.flops)
    # A step holds two operands and a result, so 16 GB has room for tensors of 2^28 complex128 entries.
    if report.trees[0].max_size() > 2**28:
        raise SystemExit("qknit's tensors are larger than the peer's may be")
    network = quimb_circuit(program).amplitude_tn("0" * program.qubits)
    inputs, output, sizes = network.get_inputs_output_size_dict(output_inds=())
    their_seconds, tree = once(lambda: peers_tree(inputs, output, sizes, seconds, 2**28))
    note = f"searched for {our_seconds:.0f} s and {their_seconds:.0f} s"
    return Row("sycamore_n53_m20 in 16 GB, sliced multiply-adds", PEER, flops, tree.contraction_cost(), note, "")


def rows() -> Iterator[Row]:
    yield einsum_row("a random 3-regular graph", einsums.regular_graph())
    yield einsum_row("a 24 × 24 lattice", einsums.lattice(24, 24))
    yield einsum_row("a 6 × 6 × 6 lattice", einsums.lattice(6, 6, 6))
    yield einsum_row("the state after a 27-qubit QFT", einsums.fourier_transform(), with_default=True)
    yield einsum_row("a Bayesian network", einsums.bayesian_network())
    needs_circuits()
    yield sycamore_row(SYCAMORE_SECONDS)
