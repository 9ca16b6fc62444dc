"""The classical models that digits.py shows beside qknit's. Each gives the test rows' probability of every class."""

from math import isqrt

import numpy as np
import torch
from digits_data import Fold
from sklearn.linear_model import LogisticRegression
from sklearn.neural_network import MLPClassifier

EPOCHS = 15


def logistic_regression(fold: Fold) -> np.ndarray:
    return LogisticRegression(max_iter=2000).fit(*fold.training).predict_proba(fold.test.X)


def small_network(fold: Fold) -> np.ndarray:
    """One hidden layer of 128 units."""
    network = MLPClassifier((128,), learning_rate_init=0.01, early_stopping=True, random_state=0)
    return network.fit(*fold.training).predict_proba(fold.test.X)


def convolutional_network(fold: Fold) -> np.ndarray:
    """One convolution and a dense layer of 128 units, as in the paper. It gives no sizes for the convolution."""
    classes, class_numbers = np.unique(fold.training.y, return_inverse=True)
    side = isqrt(fold.training.X.shape[1])
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Unflatten(1, (1, side, side)),
        torch.nn.Conv2d(1, 16, kernel_size=3),
        torch.nn.ReLU(),
        torch.nn.Flatten(),
        torch.nn.Linear(16 * (side - 2) ** 2, 128),
        torch.nn.ReLU(),
        torch.nn.Linear(128, len(classes)),
    )
    inputs = torch.tensor(fold.training.X, dtype=torch.float32)
    targets = torch.tensor(class_numbers)
    optimizer = torch.optim.Adam(network.parameters(), lr=0.003)
    for _ in range(EPOCHS):
        for rows in torch.randperm(len(inputs)).split(128):
            optimizer.zero_grad()
            torch.nn.functional.cross_entropy(network(inputs[rows]), targets[rows]).backward()
            optimizer.step()
    with torch.no_grad():
        return network(torch.tensor(fold.test.X, dtype=torch.float32)).softmax(dim=1).numpy()
