"""CutReg with guided SPSA, as its paper trains it: the overhead and the entanglement over the epochs.

Usage: python examples/cutreg_guided.py
"""

from pathlib import Path

import numpy as np
from cutreg import PAPER_SCHEDULE, PAPER_SET_UP
from matplotlib.figure import Figure
from sklearn.datasets import make_regression

import qknit

QUBITS = 18
SEEDS = 2
STARTS = {"π/2": np.pi / 2, "0.1": 0.1}


def trained(alpha: float, seed: int) -> tuple[list[dict], float, float]:
    """The history; and the test error of the model and of the mean. 100 rows train, 50 validate and 50 test."""
    X, y = make_regression(200, 2 * QUBITS, random_state=seed)
    y = 2 * (y - y.min()) / np.ptp(y) - 1
    program = qknit.load(Path(__file__).with_name("cutreg.qk"), {"n": QUBITS})
    model = qknit.Model(program, params={"alpha": np.full((2, 2), alpha)}, seed=seed)
    options = {"gradient": "guided-spsa", "epochs": 100, "cutreg": PAPER_SCHEDULE, **PAPER_SET_UP}
    model.fit(X[:150], y[:150], validation=1 / 3, **options)
    return model.history, np.mean((model.predict(X[150:]) - y[150:]) ** 2), np.mean((y[:150].mean() - y[150:]) ** 2)


if __name__ == "__main__":
    figure = Figure((11, 3.2), layout="constrained")
    overhead_panel, entanglement_panel, loss_panel = figure.subplots(1, 3)
    print("| α at first | Seed | Overhead at the end | Q | Test MSE | The mean's MSE |\n" + "| --- " * 6 + "|")
    for number, (name, alpha) in enumerate(STARTS.items()):
        for seed in range(SEEDS):
            history, error, error_of_mean = trained(alpha, seed)
            overheads = [10 ** record["log10_overhead"] for record in history]
            entanglements = [record["entanglement"] for record in history]
            style = {"color": f"C{number}", "linewidth": 1, "label": f"from α = {name}" if seed == 0 else None}
            overhead_panel.semilogy(overheads, **style)
            entanglement_panel.plot(entanglements, **style)
            loss_panel.plot([record["validation_loss"] for record in history], **style)
            ends = f"{overheads[-1]:.4g} | {entanglements[-1]:.2f}"
            print(f"| {name} | {seed} | {ends} | {error:.3f} | {error_of_mean:.3f} |", flush=True)

    for panel, title in zip(figure.axes, ("Sampling overhead", "Entanglement Q", "Validation MSE"), strict=True):
        panel.axvline(10, color="0.8", linewidth=1, zorder=0)  # where the strength drops
        panel.set(title=title, xlabel="epoch")
    overhead_panel.legend(frameon=False)
    figure.savefig("cutreg.png", dpi=90)
