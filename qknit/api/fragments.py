"""`fragments`: a program's fragments for another simulator to fill, and their knitting.

The gates are cut by quasi-probabilities. Each measurement at a cut is put off to the end, on a qubit of its own, so
that every entry of a fragment's tensor is an expectation value in a unitary circuit.
"""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import NamedTuple, overload

import numpy as np

from qknit.api.argument_types import (
    Circuit,
    ClusterChoice,
    ColumnChoice,
    Dtype,
    InputsOrFile,
    Memory,
    Observe,
    ParamsOrFile,
    PathFinder,
)
from qknit.api.config import Minimize
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, with_cuts
from qknit.circuit.bindings import Bindings, real_array, substitute_values
from qknit.circuit.observables import Observable, ObservableSums, PauliTerm
from qknit.circuit.program import Program
from qknit.cutting.layout import lay_out
from qknit.cutting.recutting import as_two_qubit_cuts, lowered
from qknit.cutting.schemes.base import Readout
from qknit.cutting.schemes.table import GateCuts
from qknit.devices.builtin import defer_measurements
from qknit.engine.arrays import Array, ArrayLike, distinct_rows
from qknit.errors import InputError
from qknit.methods.recombine import Knitter
from qknit.methods.result import Result, by_key
from qknit.methods.shots.experiment import Experiment
from qknit.methods.shots.subexperiments import READOUT_OF_PAULI_CODE, Subexperiment, bases_of
from qknit.methods.sparse_tables import SparseTable
from qknit.methods.task import Task
from qknit.simulation.evaluator import Evaluator
from qknit.simulation.expectation import Quantities
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing

# The operator on a qubit whose expectation value is the mean of its bit's readout.
_FACTOR_OF_READOUT = {Readout.SIGN: "Z", Readout.IF_ZERO: "P0", Readout.IF_ONE: "P1"}


@takes_options
def fragments(
    program: "Circuit",
    *,
    observe: "Observe" = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    params: "ParamsOrFile" = None,
    inputs: "InputsOrFile" = None,
    columns: ColumnChoice = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    cluster: "ClusterChoice" = None,
    executor: "ClusterChoice" = None,
    force: bool = False,
    optimize: "PathFinder" = None,
    search_time: float | None = None,
) -> "Fragments":
    """Split a cut program into small circuits that any simulator can evaluate, and knit their values afterwards.

    Parameters
    ----------
    program
        The circuit, with its blocks and cuts.
    inputs
        One row of the program's inputs. Default: drawn as declared.
    {options}

    Returns
    -------
    Fragments
        A sequence of the fragments that the observables need. Fill one tensor for each, and pass them to its ``knit``.

    Raises
    ------
    InputError
        If an option is wrong, there is no observable, or the inputs have more than one row.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
    >>> fragments = qknit.fragments(bell, observe="ZZ")
    >>> [fragment.shape for fragment in fragments]
    [(1, 5), (1, 5)]
    >>> tensors = [fragment.tensor() for fragment in fragments]
    >>> round(fragments.knit(tensors).values["ZZ"], 6)
    1.0
    """
    options = checked_options(locals())
    task = with_cuts(make_task(program, options), options)
    task.request.require_something(task.program)
    bindings = bindings_of(task.program, options)
    if len(bindings.inputs) > 1:
        raise InputError(f"fragments are of one row of inputs, but there are {len(bindings.inputs)}.")
    return Fragments(task, bindings)


class _EntryCircuits(NamedTuple):
    """The circuits and the observables of some entries of a fragment's tensor."""

    template_rows: Array  # (entries, inputs of the template)
    readouts: Array  # (entries, bits): a `Readout` each


class FragmentCircuits:
    """One fragment as a real tensor, each of whose entries is an expectation value in a small unitary circuit.

    Get these from `qknit.fragments`. Axis 0 of the tensor runs over the observables' distinct Pauli terms. Each other
    axis belongs to one side of a cut, and runs over the things that this side can do there.

    Attributes
    ----------
    name : str
        The fragment's name: its block's, or a number.
    shape : tuple of int
        The shape of its tensor.
    cuts : tuple of (int, int)
        For each axis after the first, the number of the cut and which of its two sides this is.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
    >>> fragment = qknit.fragments(bell, observe=["ZZ", "XX"])[1]
    >>> fragment
    <FragmentCircuits '1' of shape (2, 5)>
    >>> fragment.cuts
    ((0, 1),)
    """

    def __init__(self, subexperiment: Subexperiment, pauli_codes: SparseTable, bindings: Bindings, settings: Settings):
        locations = subexperiment.locations
        self.name: str = subexperiment.template.name
        self.shape: tuple[int, ...] = (pauli_codes.shape[0], *(location.variant_count for location in locations))
        self.cuts: tuple[tuple[int, int], ...] = tuple((location.cut, location.side) for location in locations)
        self._subexperiment = subexperiment
        self._pauli_codes = pauli_codes[:, subexperiment.qubits].toarray()
        self._bindings = bindings
        self._settings = settings
        self._unitary = defer_measurements(subexperiment.template)

    def circuit(self, index: Sequence[int]) -> Program:
        """The circuit of one entry, with numbers for all its angles.

        Parameters
        ----------
        index
            The entry: a number for each axis of ``shape``.

        Returns
        -------
        Program
            It declares one observable, ``"value"``, whose expectation value is the entry.

        Raises
        ------
        InputError
            If the index is not in the tensor.

        Examples
        --------
        >>> import qknit
        >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
        >>> circuit = qknit.fragments(bell, observe="ZZ")[0].circuit((0, 2))
        >>> round(qknit.run(circuit).values["value"], 6)
        1.0
        """
        entry = self._entry(index)
        program = substitute_values(self._unitary.program, params=self._bindings.params, inputs=entry.template_rows[0])
        observable = Observable.from_terms([(1.0, self._pauli_term(entry.readouts[0]))])
        return replace(program, named_observables=(("value", observable),))

    def factors(self, index: Sequence[int]) -> dict[int, str]:
        """The observable of one entry, for a simulator that takes it apart from the circuit.

        Parameters
        ----------
        index
            The entry: a number for each axis of ``shape``.

        Returns
        -------
        dict
            ``"Z"``, ``"P0"`` or ``"P1"`` by qubit of ``circuit(index)``. The observable is their product.

        Raises
        ------
        InputError
            If the index is not in the tensor.

        Examples
        --------
        >>> import qknit
        >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
        >>> qknit.fragments(bell, observe="ZZ")[0].factors((0, 2))
        {0: 'Z', 1: 'Z'}
        """
        return {qubit: str(name) for qubit, name in self._pauli_term(self._entry(index).readouts[0])}

    def tensor(self) -> Array:
        """Compute every entry with qknit's own engine.

        Returns
        -------
        numpy.ndarray
            Real, and of this fragment's ``shape``.

        Raises
        ------
        LimitError
            If the fragment is too large to be contracted.

        Examples
        --------
        >>> import qknit
        >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
        >>> abs(qknit.fragments(bell, observe="ZZ")[0].tensor()).round(6)
        array([[0., 0., 1., 0., 0.]])
        """
        every_index = np.indices(self.shape).reshape(len(self.shape), -1).T
        entries = self._entries(every_index)

        # The entries are rows of one batch. Each distinct observable is computed in all rows, and each row keeps one.
        distinct_readouts, observable_of_entry = distinct_rows(entries.readouts)
        program = self._unitary.program
        quantities = Quantities(program, [self._pauli_term(readouts) for readouts in distinct_readouts])
        settings = replace(self._settings, batched=True, total_rows=len(every_index))
        evaluator = Evaluator(quantities.add_networks, settings, program.source)
        values = evaluator(self._bindings.params, entries.template_rows)
        kept = values[np.arange(len(every_index)), observable_of_entry]
        return np.array(kept.real, float).reshape(self.shape)

    def __repr__(self) -> str:
        return f"<FragmentCircuits {self.name!r} of shape {self.shape}>"

    def _entry(self, index: Sequence[int]) -> _EntryCircuits:
        is_inside = [0 <= place < size for place, size in zip(index, self.shape, strict=False)]
        if len(index) != len(self.shape) or not all(is_inside):
            raise InputError(f"index {tuple(index)} is not in fragment {self.name}, whose shape is {self.shape}.")
        return self._entries(np.array([index]))

    def _entries(self, indices: Array) -> _EntryCircuits:
        """``indices`` has the shape (entries, axes of the tensor)."""
        subexperiment = self._subexperiment
        count = len(indices)
        pauli_terms, *variants = indices.T
        pauli_codes = self._pauli_codes[pauli_terms]

        inputs = np.tile(self._bindings.inputs[0], (count, 1))
        settings = subexperiment.settings_for(variants, count)
        readouts = subexperiment.readouts_for(variants, count)
        readouts[:, : len(subexperiment.qubits)] = READOUT_OF_PAULI_CODE[pauli_codes]
        return _EntryCircuits(subexperiment.rows_for(inputs, settings, bases_of(pauli_codes)), readouts)

    def _pauli_term(self, readouts: Array) -> PauliTerm:
        """The observable, on the qubits of the unitary circuit, that reads the bits in this way."""
        factors = []
        for qubit, readout in zip(self._unitary.qubit_of_bit, readouts.tolist(), strict=True):
            if readout != Readout.IGNORE:
                factors.append((qubit, _FACTOR_OF_READOUT[readout]))
        return tuple(sorted(factors))


class Fragments(Sequence[FragmentCircuits]):
    """The fragments of a program, as a sequence of `FragmentCircuits`. Get one from `qknit.fragments`.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
    >>> qknit.fragments(bell, observe="ZZ")
    <Fragments '0' and '1', with 1 cut>
    """

    def __init__(self, task: Task, bindings: Bindings):
        self._sums = ObservableSums.to_measure(task.request.observables)
        layout = lowered(lay_out(task.program), as_two_qubit_cuts)
        self._experiment = Experiment(
            task.program, layout, GateCuts.QUASI_PROBABILITY, self._sums.pauli_terms, join_sides=False
        )
        self._fragments = [
            FragmentCircuits(subexperiment, self._experiment.pauli_codes, bindings, task.settings)
            for subexperiment in self._experiment.subexperiments
        ]
        self._cut_weights = self._experiment.cut_weights(bindings.params, bindings.inputs)
        self._knitter = Knitter(task.settings)

    def __len__(self) -> int:
        return len(self._fragments)

    @overload
    def __getitem__(self, index: int) -> FragmentCircuits: ...

    @overload
    def __getitem__(self, index: slice) -> list[FragmentCircuits]: ...

    def __getitem__(self, index: int | slice) -> FragmentCircuits | list[FragmentCircuits]:
        return self._fragments[index]

    def __repr__(self) -> str:
        names = listing(repr(fragment.name) for fragment in self._fragments)
        return f"<Fragments {names}, with {counted(len(self._cut_weights), 'cut')}>"

    def knit(self, tensors: Sequence[ArrayLike]) -> Result:
        """Join the fragments' tensors into the values of the whole circuit.

        Parameters
        ----------
        tensors
            One for each fragment, in order, and of that fragment's ``shape``.

        Returns
        -------
        Result
            Its ``values`` are the observables' expectation values.

        Raises
        ------
        InputError
            If a tensor is missing, has the wrong shape, or is not of real numbers.

        Examples
        --------
        >>> import numpy as np
        >>> import qknit
        >>> bell = qknit.parse("qubits q[2]; h q[0]; cut cx q[0], q[1]")
        >>> fragments = qknit.fragments(bell, observe="YY")
        >>> tensors = [np.zeros(fragment.shape) for fragment in fragments]
        >>> for fragment, tensor in zip(fragments, tensors):
        ...     for index in np.ndindex(fragment.shape):
        ...         tensor[index] = qknit.run(fragment.circuit(index)).values["value"]  # or any other simulator
        >>> round(fragments.knit(tensors).values["YY"], 6)
        -1.0
        """
        if len(tensors) != len(self):
            raise InputError(f"there are {counted(len(self), 'fragment')}, but {counted(len(tensors), 'tensor')}.")

        # The first axis of every array runs over the Pauli terms. The ones give each a value even without fragments.
        network: list[tuple[tuple[Hashable, ...], Array]] = [((), np.ones(len(self._sums.pauli_terms)))]
        for fragment, tensor in zip(self._fragments, tensors, strict=True):
            network.append((fragment.cuts, _checked_tensor(fragment, tensor)))
        needs_cut = self._experiment.needs_cut.toarray()
        for cut, decomposition in enumerate(self._experiment.decompositions):
            is_needed = needs_cut[:, cut, None, None]
            weights = np.where(is_needed, self._cut_weights[cut], decomposition.idle_weights)
            network.append((((cut, 0), (cut, 1)), weights))

        pauli_values, _ = self._knitter(network)
        values = self._sums(pauli_values.real[None])
        return Result(values=by_key(self._sums.names, values, has_rows=False))


def _checked_tensor(fragment: FragmentCircuits, tensor: ArrayLike) -> Array:
    what = f"the tensor of fragment {fragment.name}"
    array = real_array(tensor, what)
    if array.shape != fragment.shape:
        raise InputError(f"{what} has shape {array.shape}; expected {fragment.shape}.")
    return array
