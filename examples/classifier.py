"""The variational classifier of Shi and Li's course paper (Leiden, 2022), with its decision boundaries.

Usage: python examples/classifier.py [table] [boundaries]
"""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from sklearn import datasets
from sklearn.decomposition import TruncatedSVD
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import StratifiedKFold, cross_val_score

import qknit

DATA = {
    "digits 0 and 1": datasets.load_digits(n_class=2, return_X_y=True),
    "moons": datasets.make_moons(400, noise=0.1, random_state=0),
    "breast cancer": datasets.load_breast_cancer(return_X_y=True),
}
PAPER = [  # data, qubits, terms, accuracy
    *(("digits 0 and 1", *row) for row in ((2, None, 0.9563), (4, None, 0.9688), (4, 2, 0.9656))),
    ("moons", 2, None, 0.7850),
    *(("breast cancer", *row) for row in ((2, None, 0.8209), (4, None, 0.7612), (4, 2, 0.7314))),
]
FOLDS = StratifiedKFold(5, shuffle=True, random_state=0)
SHOTS = 1000


def prepared(name: str, features: int) -> tuple[np.ndarray, np.ndarray]:
    X, y = DATA[name]
    X = TruncatedSVD(features, random_state=0).fit_transform(X) if X.shape[1] > features else X
    return X / np.abs(X).max(), y


def in_the_papers_form(X: np.ndarray, y: np.ndarray, terms: int | None, shots: int | None) -> qknit.Model:
    """Only ry and cz, and the parity with no scale or bias. Only the reduced model is cut."""
    program = qknit.load(Path(__file__).with_name("classifier_paper.qk"), {"n": X.shape[1]})
    model = qknit.Model(program, terms, blocks=2 if terms else None)
    options = {"shots": shots, "gradient": "finite-differences"} if shots else {}
    steps = {"epochs": 30, "batch_size": 256, "learning_rate": 0.1, "schedule": "constant"}
    return model.fit(X, y, loss="absolute", validation=0, freeze=["scale", "bias"], **steps, **options)


def extended(X: np.ndarray, y: np.ndarray, terms: int | None, scaled: bool) -> qknit.Model:
    """With rz gates, a scale and a bias, on exact values; and perhaps a trainable scale on each input."""
    program = qknit.load(Path(__file__).with_name("classifier_scaled.qk"), {"n": X.shape[1]})
    model = qknit.Model(program, terms, params={"s": np.full(X.shape[1], 0.3 if scaled else 1)})
    return model.fit(X, y, loss="absolute", validation=0, learning_rate=0.05, freeze=() if scaled else "s")


def accuracy(train: Callable[..., qknit.Model], X: np.ndarray, y: np.ndarray, shots: int | None = None) -> float:
    scores = []
    for seen, test in FOLDS.split(X, y):
        scores.append(np.mean(train(X[seen], y[seen]).predict(X[test], shots=shots) == y[test]))
    return float(np.mean(scores))


def table() -> None:
    columns = ["Data", "Model", "Paper", "Its form, 1,000 shots", "Its form, exact", "Extended", "With input scales"]
    print(f"| {' | '.join(columns)} | Logistic regression |\n" + "| --- " * 8 + "|")
    for name, qubits, terms, paper in PAPER:
        X, y = prepared(name, qubits)
        figures = [paper]
        for shots in (SHOTS, None):
            figures.append(accuracy(partial(in_the_papers_form, terms=terms, shots=shots), X, y, shots))
        for scaled in (False, True):
            figures.append(accuracy(partial(extended, terms=terms, scaled=scaled), X, y))
        figures.append(cross_val_score(LogisticRegression(C=100), X, y, cv=FOLDS).mean())
        model = f"{qubits} qubits, L = {terms}" if terms else f"{qubits} qubits"
        print(f"| {name} | {model} | {' | '.join(f'{figure:.3f}' for figure in figures)} |", flush=True)


def draw_boundaries(path: str = "boundaries.png") -> None:
    figure = Figure((9.5, 6), layout="constrained")
    for row, scaled in zip(figure.subplots(2, 3), (False, True), strict=True):
        for axes, name in zip(row, DATA, strict=True):
            X, y = prepared(name, 2)
            grid = np.meshgrid(*np.linspace(X.min(axis=0) - 0.05, X.max(axis=0) + 0.05, 150).T)
            classes = extended(X, y, None, scaled).predict(np.reshape(grid, (2, -1)).T).reshape(grid[0].shape)
            axes.contourf(*grid, classes, [-0.5, 0.5, 1.5], colors=["#cfe2f3", "#fde3c8"])
            axes.scatter(*X.T, c=np.where(y, "#d95f02", "#1f6fb2"), s=6)
            axes.set_title(f"{name}, {'with input scales' if scaled else 'extended'}", fontsize=10)
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    for part in sys.argv[1:] or ["table", "boundaries"]:
        {"table": table, "boundaries": draw_boundaries}[part]()
