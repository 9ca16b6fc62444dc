"""scikit-learn: `qknit.Model` as a classifier and as a regressor."""

from typing import Any, Literal, Self

import numpy as np

import qknit
from qknit.api.hosts import as_program
from qknit.circuit.input_names import columns_by_name
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError, require
from qknit.random_streams import SEED_LIMIT

require("sklearn", "sklearn", "qknit.interop.sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin  # noqa: E402
from sklearn.utils import check_random_state  # noqa: E402
from sklearn.utils.multiclass import check_classification_targets  # noqa: E402
from sklearn.utils.validation import check_is_fitted, validate_data  # noqa: E402

__all__ = ["Classifier", "Regressor"]


# Of the circuit that is made when none is given.
_INPUT_RANGE = (-1, 1)
_MIXTURE_DEVIATION = 0.3  # of a qubit's angle at the start, if every input is ±1
_TURN_DEVIATION = 0.1


class _ModelEstimator(BaseEstimator):  # type: ignore[misc]
    """What the classifier and the regressor share."""

    def __init__(
        self,
        program: qknit.Program | None = None,
        terms: int | None = None,
        *,
        epochs: int | None = None,
        learning_rate: float | None = None,
        fit_options: dict[str, Any] | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ):
        # scikit-learn clones an estimator from these attributes, so they are kept as given and checked in `fit`.
        self.program = program
        self.terms = terms
        self.epochs = epochs
        self.learning_rate = learning_rate
        self.fit_options = fit_options
        self.random_state = random_state

    def _train(self, X: Array, y: Array, task: Literal["classification", "regression"], outputs: int) -> qknit.Model:
        """A new model, trained on all the rows: holding some out is left to scikit-learn's own tools."""
        seed = int(check_random_state(self.random_state).randint(SEED_LIMIT))
        options: dict[str, Any] = {
            "validation": 0,
            "task": task,
            "epochs": self.epochs,
            "learning_rate": self.learning_rate,
        }
        program = self.program
        if program is None:
            program = _default_circuit(features=X.shape[1], outputs=outputs)
            options["scale_inputs"] = _INPUT_RANGE
        options.update(self.fit_options or {})

        model = qknit.Model(program, self.terms, seed=seed, dtype="complex128")
        return model.fit(self._in_inputs_order(X), y, **options)

    def _rows_to_predict(self, X: ArrayLike) -> Array:
        """The rows as floats, once it is sure that there is a model and that they have its number of features."""
        check_is_fitted(self)
        rows: Array = validate_data(self, X, reset=False, dtype=float)
        return self._in_inputs_order(rows)

    def _in_inputs_order(self, rows: Array) -> Array:
        """If the features of the training data were named as the program's inputs, they are matched by name."""
        if self.program is None or not hasattr(self, "feature_names_in_"):
            return rows
        columns = columns_by_name(as_program(self.program), list(self.feature_names_in_), "the data")
        return rows if columns is None else rows[:, columns]


class Classifier(ClassifierMixin, _ModelEstimator):  # type: ignore[misc]
    """A scikit-learn classifier that trains a `qknit.Model`.

    It can be cloned and pickled, fitted or not, so it works in pipelines and searches, with ``n_jobs`` too.

    Parameters
    ----------
    program
        The circuit, with an input for each feature. It has one observable for two classes, and otherwise one for each
        class. Default: a small circuit that is made to fit the data, which is scaled to the range from −1 to 1.
    terms
        The number of terms of the reduced model. Default: the exact model.
    epochs
        Passes over the data. Default: as in `qknit.Model.fit`.
    learning_rate
        The size of a step. Default: as in `qknit.Model.fit`.
    fit_options
        Further keywords of `qknit.Model.fit`, such as ``{"batch_size": 64}``.
    random_state
        Seeds the starting parameters and the order of the rows.

    Attributes
    ----------
    model_ : qknit.Model
        The trained model. Its labels are places in ``classes_``.
    classes_ : array
        The labels, sorted.

    Examples
    --------
    >>> from qknit.interop.sklearn import Classifier
    >>> X = [[0.0], [0.1], [0.2], [0.8], [0.9], [1.0]]
    >>> y = ["low", "low", "low", "high", "high", "high"]
    >>> Classifier(epochs=30, learning_rate=0.1).fit(X, y).predict([[0.05], [0.95]]).tolist()
    ['low', 'high']
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train a new model.

        Parameters
        ----------
        X
            Of shape (rows, features).
        y
            The label of each row.

        Returns
        -------
        Classifier
            This one, fitted.

        Raises
        ------
        InputError
            If there is only one class, or the data does not fit the program.
        """
        rows, labels = validate_data(self, X, y, dtype=float)
        check_classification_targets(labels)
        self.classes_, class_numbers = np.unique(labels, return_inverse=True)
        class_count = len(self.classes_)
        if class_count < 2:
            raise InputError("there is only one class; classification needs at least two.")

        outputs = 1 if class_count == 2 else class_count  # the sign of one output tells two classes apart
        self.model_ = self._train(rows, class_numbers, "classification", outputs)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Give each row's likeliest label.

        Parameters
        ----------
        X
            Of shape (rows, features).

        Returns
        -------
        array
            Of shape (rows,), with entries from ``classes_``.
        """
        rows = self._rows_to_predict(X)
        labels: Array = self.classes_[self.model_.predict(rows)]
        return labels

    def predict_proba(self, X: ArrayLike) -> Array:
        """Give each row's probability of each class.

        Parameters
        ----------
        X
            Of shape (rows, features).

        Returns
        -------
        array
            Of shape (rows, classes), in the order of ``classes_``.
        """
        rows = self._rows_to_predict(X)
        return self.model_.predict_proba(rows)


class Regressor(RegressorMixin, _ModelEstimator):  # type: ignore[misc]
    """A scikit-learn regressor that trains a `qknit.Model` on one real target.

    It can be cloned and pickled, fitted or not, so it works in pipelines and searches, with ``n_jobs`` too.

    Parameters
    ----------
    program
        The circuit, with an input for each feature and one observable. Default: a small circuit that is made to fit
        the data, which is scaled to the range from −1 to 1.
    terms
        The number of terms of the reduced model. Default: the exact model.
    epochs
        Passes over the data. Default: as in `qknit.Model.fit`.
    learning_rate
        The size of a step. Default: as in `qknit.Model.fit`.
    fit_options
        Further keywords of `qknit.Model.fit`, such as ``{"batch_size": 64}``.
    random_state
        Seeds the starting parameters and the order of the rows.

    Attributes
    ----------
    model_ : qknit.Model
        The trained model.

    Examples
    --------
    >>> import numpy as np
    >>> from qknit.interop.sklearn import Regressor
    >>> X = np.linspace(0, 1, 20).reshape(-1, 1)
    >>> y = 3 * X[:, 0] - 1
    >>> bool(Regressor(epochs=60, learning_rate=0.1).fit(X, y).score(X, y) > 0.9)
    True
    """

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Train a new model.

        Parameters
        ----------
        X
            Of shape (rows, features).
        y
            The target of each row.

        Returns
        -------
        Regressor
            This one, fitted.

        Raises
        ------
        InputError
            If the data does not fit the program.
        """
        rows, targets = validate_data(self, X, y, dtype=float, y_numeric=True)
        self.model_ = self._train(rows, targets, "regression", outputs=1)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Give the model's value for each row.

        Parameters
        ----------
        X
            Of shape (rows, features).

        Returns
        -------
        array
            Of shape (rows,).
        """
        rows = self._rows_to_predict(X)
        return self.model_.predict(rows)


def _default_circuit(features: int, outputs: int) -> qknit.Program:
    """Each qubit turns by its own mixture of the inputs, and then meets its neighbour. Each output reads one qubit."""
    builder = qknit.Builder()
    qubits = builder.qubits("q", max(2, outputs))
    inputs = builder.input("x", features)
    mixing = builder.param("mixing", (len(qubits), features), normal=(0, _MIXTURE_DEVIATION / features**0.5))
    turns = builder.param("turns", (2, len(qubits)), normal=(0, _TURN_DEVIATION))

    for weights, feature in zip(mixing.T, inputs, strict=True):
        builder.ry(weights * feature, qubits)
    builder.ry(turns[0], qubits)
    builder.cz(qubits[:-1], qubits[1:])
    builder.ry(turns[1], qubits)
    for output in range(outputs):
        builder.observe(f"output{output}", f"X{output}")
    return builder.build()
