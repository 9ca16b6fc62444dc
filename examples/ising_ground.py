"""The ground state of a critical Ising chain: beside its closed form, from shots, and against the cuts' overhead.

Usage: python examples/ising_ground.py [exact] [shots] [cutreg]
"""

import sys
import time
from pathlib import Path

import numpy as np

import qknit

ANSATZ = Path(__file__).with_name("ising_ground.qk")


def ground_energy(sites: int) -> float:
    """Of the open chain at its critical field, which is a sum over free fermions."""
    return 1 - 1 / np.sin(np.pi / (4 * sites + 2))


def exact() -> None:
    print("| Sites | Found | Closed form | Share | Iterations | Time |\n" + "| --- " * 6 + "|")
    for sites in (40, 100):
        start = time.perf_counter()
        found = qknit.minimize(qknit.load(ANSATZ, {"n": sites}))
        seconds = time.perf_counter() - start
        best = ground_energy(sites)
        energies = f"{found.value:.4f} | {best:.4f} | {100 * found.value / best:.2f} %"
        print(f"| {sites} | {energies} | {len(found.history) - 1} | {seconds:.0f} s |", flush=True)


def shots() -> None:
    """Twelve sites, as two fragments of six."""
    program = qknit.load(ANSATZ, {"n": 12})
    best = qknit.minimize(program).value
    start = time.perf_counter()
    found = qknit.minimize(program, blocks=6, shots=10_000)
    seconds = time.perf_counter() - start
    true = qknit.run(program, params=found.params).values["energy"]
    print("| Measured | True energy there | Exact optimiser | Short by | Shots in all | Time |\n" + "| --- " * 6 + "|")
    energies = f"{found.value:.2f} ± {found.error:.2f} | {true:.3f} | {best:.3f} | {100 * (1 - true / best):.1f} %"
    print(f"| {energies} | {found.shots:.2g} | {seconds:.0f} s |", flush=True)


def cutreg() -> None:
    """Twenty-four sites in three blocks, which six cut gates join."""
    strengths = [0, 0.003, 0.01, 0.03, 0.1, 0.2, 0.3]
    program = qknit.load(ANSATZ, {"n": 24})
    found = qknit.minimize(program, blocks=8, cutreg=strengths, restarts=4, iterations=1500, plot="trade-off.png")
    print("| Strength | Energy | Share of the ground energy | Sampling overhead |\n" + "| --- " * 4 + "|")
    for point in found.trade_off:
        share = 100 * point["value"] / ground_energy(24)
        print(f"| {point['cutreg']:g} | {point['value']:.3f} | {share:.2f} % | {10 ** point['log10_overhead']:,.1f} |")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["exact", "shots", "cutreg"]:
        {"exact": exact, "shots": shots, "cutreg": cutreg}[part]()
