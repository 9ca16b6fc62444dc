"""`fragments`: a program's fragments for another simulator to fill, and their knitting."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qknit.api.argument_types import Cluster, Dtype, Memory, Observe
from qknit.api.config import Minimize
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, with_cuts
from qknit.circuit.bindings import Bindings, Inputs, Params, numbers, with_values
from qknit.circuit.observables import FACTOR_NAMES, Observable, ObservableSums
from qknit.circuit.program import Program
from qknit.devices.builtin import deferred
from qknit.devices.interface import TO_Z
from qknit.engine.arrays import Array, distinct_rows
from qknit.errors import InputError
from qknit.learn.ansatz import Ansatz, Features
from qknit.methods.recombine import Knitter
from qknit.methods.result import Result, by_key
from qknit.methods.shots.method import QuasiMethod
from qknit.methods.shots.subexperiments import Subexperiment
from qknit.methods.task import Task
from qknit.simulation.settings import Settings
from qknit.wording import counted

_FACTOR_OF_READ = np.array([FACTOR_NAMES.index(name) for name in ("I", "Z", "P0", "P1")])
_FACTOR_IN_Z = np.array([FACTOR_NAMES.index(name) for name in ("I", "Z", "Z", "Z", "P0", "P1")])


@takes_options
def fragments(
    program: Program,
    *,
    observe: Observe = None,
    blocks: int | None = None,
    max_qubits: int | None = None,
    minimize: Minimize | None = None,
    light_cone: bool = False,
    effort: float | None = None,
    params: Params = None,
    inputs: Inputs = None,
    seed: int = 0,
    dtype: Dtype = None,
    memory: Memory = None,
    threads: int | None = None,
    cluster: Cluster = None,
    executor: Cluster = None,
    force: bool = False,
) -> "Fragments":
    """The fragments that the observables need, at one row of inputs."""
    options = checked_options(locals())
    task = with_cuts(make_task(program, options), options)
    task.request.require_something(program)
    if len((bindings := bindings_of(task.program, options)).inputs) > 1:
        raise InputError(f"fragments are of one row of inputs, but there are {len(bindings.inputs)}.")
    return Fragments(replace(task, method="quasi"), bindings)


class Fragment:
    """A real tensor. Axis 0 runs over the observables' distinct products, and each other axis over an end of a cut.

    Each entry is an expectation value in an ordinary unitary circuit.
    """

    def __init__(self, piece: Subexperiment, letters: Array, bindings: Bindings, settings: Settings):
        self.name = piece.template.name
        self.cuts = tuple((site.cut, site.side) for site in piece.sites)
        """The cut, and which of its two ends, for each axis after the first."""
        self.shape = (len(letters), *(len(site.end.settings) for site in piece.sites))
        self._piece, self._letters, self._bindings, self._settings = piece, letters[:, piece.qubits], bindings, settings
        self._program, self._qubit_of_bit = deferred(piece.template)

    def circuit(self, index: Sequence[int]) -> Program:
        """The circuit of one entry, with numbers for angles. The entry is its observable "value"."""
        row, factors = self._entry(index)
        program = with_values(self._program, {False: self._bindings.params, True: row})
        return replace(program, declared=(("value", self._observable(factors)),))

    def factors(self, index: Sequence[int]) -> dict[int, str]:
        """That observable: "Z", "P0" or "P1" on each of some qubits."""
        return dict(self._observable(self._entry(index)[1]).terms[0][1])

    def tensor(self) -> Array:
        """Every entry, by qknit's own engine."""
        rows, factors = self._entries(np.indices(self.shape).reshape(len(self.shape), -1).T)
        kinds, kind_of = distinct_rows(factors)
        ansatz = Ansatz(self._program, {str(at): self._observable(own) for at, own in enumerate(kinds)})
        values = Features(ansatz, replace(self._settings, batched=True, total_rows=len(rows)))(
            self._bindings.params, rows
        )
        return np.array(values[np.arange(len(rows)), kind_of, 0].real.reshape(self.shape))

    def _entry(self, index: Sequence[int]) -> tuple[Array, Array]:
        if len(index) != len(self.shape) or not all(0 <= at < size for at, size in zip(index, self.shape, strict=True)):
            raise InputError(f"index {tuple(index)} is not in fragment {self.name}, whose shape is {self.shape}.")
        rows, factors = self._entries(np.array([index]))
        return rows[0], factors[0]

    def _entries(self, indices: Array) -> tuple[Array, Array]:
        """Each entry's row of inputs, and the factor on each of its bits."""
        piece, products = self._piece, indices[:, 0]
        factors = np.zeros((len(indices), piece.template.bits), int)
        factors[:, : len(piece.qubits)] = _FACTOR_IN_Z[self._letters[products]]
        columns = [np.tile(self._bindings.inputs[0], (len(indices), 1))]
        for site, variants in zip(piece.sites, indices.T[1:], strict=True):
            columns.append(site.end.settings[variants])
            if site.bit >= 0:
                factors[:, site.bit] = _FACTOR_OF_READ[site.end.reads[variants]]
        bases = TO_Z[np.minimum(self._letters[products], 3)].reshape(len(indices), -1)
        return np.hstack([*columns, np.zeros((len(indices), 1)), bases]), factors

    def _observable(self, factors: Array) -> Observable:
        return Observable.of([(1.0, zip(self._qubit_of_bit, (FACTOR_NAMES[code] for code in factors), strict=True))])

    def __repr__(self) -> str:
        return f"<Fragment {self.name} of shape {self.shape}>"


class Fragments(Sequence[Fragment]):
    def __init__(self, setup: Task, bindings: Bindings):
        self._experiment = experiment = QuasiMethod(setup).experiment
        self._fragments = [Fragment(piece, experiment.letters, bindings, setup.settings) for piece in experiment.pieces]
        self._weights = experiment.weights(bindings.params, bindings.inputs)
        self._sums, self._knitter = ObservableSums(setup.request.observables), Knitter(setup.settings)

    def __len__(self) -> int:
        return len(self._fragments)

    def __getitem__(self, index: Any) -> Any:
        return self._fragments[index]

    def knit(self, tensors: Sequence[Any]) -> Result:
        """The observables' values, from one tensor for each fragment."""
        if len(tensors) != len(self):
            raise InputError(f"there are {counted(len(self), 'fragment')}, but {counted(len(tensors), 'tensor')}.")
        network: list[tuple[tuple[Hashable, ...], Array]] = [((), np.ones(len(self._sums.products)))]
        for fragment, tensor in zip(self._fragments, tensors, strict=True):
            if (array := numbers(tensor, f"the tensor of fragment {fragment.name}")).shape != fragment.shape:
                raise InputError(
                    f"the tensor of fragment {fragment.name} has shape {array.shape}; expected {fragment.shape}."
                )
            network.append((fragment.cuts, array))
        for cut, (weights, scheme) in enumerate(zip(self._weights, self._experiment.schemes, strict=True)):
            network.append(
                (((cut, 0), (cut, 1)), np.where(self._experiment.needs_cut[:, cut, None, None], weights, scheme.idle))
            )
        return Result(by_key(self._sums.names, self._sums(self._knitter(network)[0].real[None]), has_rows=False))
