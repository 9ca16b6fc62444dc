"""MNIST with the reduced partition model, beside table 2 of Marshall, Gyurik and Dunjko (2023) and classical models.

Usage: python examples/digits.py [paper] [ten] [full]. The convolutional network needs torch.
"""

import logging
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import digits_baselines
import numpy as np
from digits_data import Fold, Rows, folds

import qknit

PAPER = {1: (92.8, 0.0499), 3: (92.8, 0.0465), 5: (94.7, 0.0454), 10: (96.2, 0.0422), 20: (96.4, 0.0341)}
PAPERS_NETWORK = "100 %, 0.0031"
COPIES = 4  # of each training image, rotated and skewed

TEN_CLASSES = {"input_scale": 0.3, "epochs": 4, "batch_size": 64, "learning_rate": 0.03, "schedule": "cosine"}

# From a fold to the test rows' outputs, with a column for each class; and to the effective rank, if there is one.
Trial = Callable[[Fold], tuple[np.ndarray, float | None]]


def quantum(
    fold: Fold, terms: int, blocks: int = 8, input_scale: float | None = None, **options: Any
) -> tuple[np.ndarray, float | None]:
    program = qknit.load(Path(__file__).with_name("digits.qk"), {"n": fold.training.X.shape[1]})
    params = {"s": np.full(program.params["s"], input_scale)} if input_scale else None
    model = qknit.Model(program, terms, blocks=blocks, params=params)
    model.fit(*fold.training, task="classification", validation=0, **options)
    if options.get("loss") == "squared":  # the paper's error is of the output itself, which is not clipped
        output = model.outputs(fold.test.X)
        return np.hstack([1 - output, output]), model.summary.get("effective_rank")
    return model.predict_proba(fold.test.X), model.summary.get("effective_rank")


def classical(model: Callable[[Fold], np.ndarray]) -> Trial:
    return lambda fold: (model(fold), None)


def report(name: str, data: Sequence[Fold], trial: Trial, paper: str = "") -> None:
    """A row of means over the folds. The accuracy has its standard error."""
    accuracies = []
    squared_errors = []
    ranks = []
    start = time.perf_counter()
    for fold in data:
        outputs, rank = trial(fold)
        classes = np.unique(fold.test.y)
        accuracies.append(100 * np.mean(classes[outputs.argmax(axis=1)] == fold.test.y))
        squared_errors.append(np.mean((outputs[:, -1] - (fold.test.y == classes[-1])) ** 2))
        ranks.append(rank)
    seconds = (time.perf_counter() - start) / len(data)

    cells = [name, f"{np.mean(accuracies):.1f} ± {np.std(accuracies, ddof=1) / np.sqrt(len(data)):.1f} %"]
    if len(classes) == 2:
        cells += [f"{np.mean(squared_errors):.4f}", paper]
    cells += ["" if None in ranks else f"{np.mean(ranks):.2f}", f"{seconds:.0f} s"]
    print(f"| {' | '.join(cells)} |", flush=True)


def header(*columns: str) -> None:
    columns = (*columns, "Effective rank", "A fold takes")
    print(f"\n| {' | '.join(columns)} |\n" + "| --- " * len(columns) + "|")


def paper() -> None:
    data = list(folds([3, 6], 8, COPIES))
    header("3 against 6", "Accuracy", "MSE", "Paper")
    for terms, (accuracy, error) in PAPER.items():
        report(f"L = {terms}", data, partial(quantum, terms=terms, loss="squared", epochs=5), f"{accuracy} %, {error}")
    report("L = 20, logistic loss", data, partial(quantum, terms=20, epochs=5))
    report("a convolutional network", data, classical(digits_baselines.convolutional_network), PAPERS_NETWORK)
    report("logistic regression", data, classical(digits_baselines.logistic_regression))


def best_block_size(fold: Fold) -> int:
    """Of 2, 4 and 8, the one that does best on the validation rows, after a short training without the copies."""
    originals = len(fold.training.y) // (1 + COPIES)
    short = fold._replace(training=Rows(*(column[:originals] for column in fold.training)), test=fold.validation)

    def accuracy(blocks: int) -> float:
        probabilities, _ = quantum(short, 20, blocks, **TEN_CLASSES)
        return np.mean(probabilities.argmax(axis=1) == fold.validation.y)

    return max((2, 4, 8), key=accuracy)


def ten() -> None:
    data = list(folds(range(10), 8, COPIES))
    header("Ten classes", "Accuracy")
    sizes = {id(fold): best_block_size(fold) for fold in data}
    for terms in (5, 20, 60):
        name = f"L = {terms}, blocks of {' or '.join(map(str, sorted(set(sizes.values()))))}"
        report(name, data, lambda fold, terms=terms: quantum(fold, terms, sizes[id(fold)], **TEN_CLASSES))
    report("L = 20, the paper's blocks of 8", data, partial(quantum, terms=20, blocks=8, **TEN_CLASSES))
    report("L = 20, blocks of 1: no entanglement", data, partial(quantum, terms=20, blocks=1, **TEN_CLASSES))
    report("a network of 128 units", data, classical(digits_baselines.small_network))
    report("a convolutional network", data, classical(digits_baselines.convolutional_network))
    report("logistic regression", data, classical(digits_baselines.logistic_regression))


def full() -> None:
    data = list(folds([3, 6], 28))
    header("3 against 6, at 28 × 28", "Accuracy", "MSE", "Paper")
    report("784 qubits, L = 5", data, partial(quantum, terms=5, epochs=10))
    report("logistic regression", data, classical(digits_baselines.logistic_regression))


if __name__ == "__main__":
    logging.getLogger("qknit").setLevel(logging.ERROR)  # the tables show where the terms are copies
    for part in sys.argv[1:] or ["paper", "ten", "full"]:
        {"paper": paper, "ten": ten, "full": full}[part]()
