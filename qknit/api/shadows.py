"""`shadows` and `Shadow`: measure the fragments once, and choose the observables afterwards."""

import numpy as np

from qknit.api.argument_types import (
    Circuit,
    ClusterChoice,
    ColumnChoice,
    Dtype,
    InputsOrFile,
    Marginal,
    Memory,
    Observe,
    ParamsOrFile,
    PathFinder,
)
from qknit.api.config import Minimize, ShadowEstimator
from qknit.api.keywords import checked_options, takes_options
from qknit.api.tasks import bindings_of, make_task, request_of, with_cuts
from qknit.checks import whole_number
from qknit.circuit.program import Program, Register
from qknit.devices.interface import Device
from qknit.engine.arrays import Array, ArrayLike
from qknit.errors import InputError
from qknit.formats.files import PathLike
from qknit.methods.result import Result
from qknit.methods.result_memory import check_result_fits
from qknit.methods.shadows.channels import FragmentGraph
from qknit.methods.shadows.collection import SnapshotCollection, warn_of_unobserved
from qknit.methods.shadows.method import ShadowMethod
from qknit.methods.shadows.snapshots import Snapshots, X
from qknit.methods.shadows.stored import read_shadow, write_shadow
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing


class Shadow:
    """Random Pauli snapshots of each fragment of a circuit, from which any observable can be estimated.

    Get one from `qknit.shadows`, `Shadow.load` or `Shadow.from_pennylane`. It can be pickled and copied, and
    extending a copy leaves the original as it is.

    Examples
    --------
    >>> import qknit
    >>> ghz = qknit.parse("qubits q[3]; h q[0]; cx q[0], q[1]; cut q[1]; cx q[1], q[2]")
    >>> shadow = qknit.shadows(ghz, 20_000)
    >>> shadow
    <Shadow of <text>: 20,000 snapshots of 2 fragments>
    >>> [round(value) for value in shadow.estimate(["XXX", "XYY", "ZII"]).values.values()]
    [1, -1, 0]
    """

    def __init__(self, collection: SnapshotCollection):
        self._collection = collection

    @property
    def shots(self) -> int:
        """The number of snapshots, over all fragments."""
        return self._collection.shots

    @takes_options
    def estimate(
        self,
        observe: "Observe" = None,
        *,
        estimator: ShadowEstimator = "mean",
        marginal: Marginal = None,
        top: int | None = None,
        measured: bool = False,
    ) -> Result:
        """Estimate observables or probabilities from the snapshots. Nothing more is measured.

        Parameters
        ----------
        observe
            One observable or several, as in `qknit.run`. Default: all declared, unless probabilities are asked for.
        estimator
            mean takes each Pauli string's mean over the snapshots that measured it. unbiased also makes up for the
            chance that none did, which matters only with few snapshots. median takes a median of such means, which
            resists outliers but is noisier. likelihood fits each fragment's state, which is far more accurate for
            heavy observables, but has a bias that the error does not include.
        {options}

        Returns
        -------
        Result
            Values and probabilities, with their standard errors. A Pauli string that no snapshot measured counts as
            0, and ``unobserved`` says how many of those each answer rests on.

        Raises
        ------
        InputError
            If an option is wrong, or there is nothing to estimate.
        LimitError
            If a fragment has more than 10 ends of cut wires; or for likelihood, more than 12 of those and its qubits.

        Examples
        --------
        >>> import qknit
        >>> shadow = qknit.shadows(qknit.parse("qubits q[2]; h q[0]; cx q[0], q[1]"), 9000)
        >>> result = shadow.estimate("YY")
        >>> result.values, result.errors["YY"] < 0.01
        ({'YY': -1.0}, True)
        >>> probabilities = shadow.estimate(marginal=[0, 1]).probabilities
        >>> {outcome: round(probability, 1) for outcome, probability in probabilities.items()}
        {'00': 0.5, '01': 0.0, '10': 0.0, '11': 0.5}
        """
        options = checked_options(locals())
        program = self._collection.graph.program
        request = request_of(program, options)
        request.require_something(program)
        check_result_fits(request, program.qubits, 1, self._collection.settings.resources.memory)
        return warn_of_unobserved(self._collection.answer(request, options.get("estimator", "mean")))

    @takes_options
    def extend(self, shots: int, *, device: Device | None = None) -> "Shadow":
        """Take more snapshots. They continue the random stream, so two collections equal one of their total.

        Parameters
        ----------
        shots
            How many to add, over all fragments.
        {options}

        Returns
        -------
        Shadow
            This one, which holds the new snapshots too.

        Raises
        ------
        InputError
            If the snapshots came from PennyLane, so that their circuit is not known.
        LimitError
            If they would not fit in memory.

        Examples
        --------
        >>> import qknit
        >>> program = qknit.parse("qubits q[1]; ry(1) q")
        >>> shadow = qknit.shadows(program, 600).extend(400)
        >>> shadow.shots
        1000
        >>> shadow.estimate("X0") == qknit.shadows(program, 1000).estimate("X0")
        True
        """
        options = checked_options(locals())
        self._collection = self._collection.extended(whole_number("shots", shots), options.get("device"))
        return self

    def save(self, path: PathLike) -> None:
        """Write the program and its snapshots to a file, which `Shadow.load` opens.

        Parameters
        ----------
        path
            A ``.qkz`` file.

        Raises
        ------
        InputError
            If the file cannot be written.

        Examples
        --------
        >>> import os, qknit
        >>> qknit.shadows(qknit.parse("qubits q[2]; h q"), 1000).save("plus.qkz")
        >>> os.path.exists("plus.qkz")
        True
        """
        write_shadow(path, self._collection)

    @classmethod
    @takes_options
    def load(cls, path: PathLike, *, memory: Memory = None, threads: int | None = None) -> "Shadow":
        """Open stored snapshots, to estimate from them or to add to them.

        Parameters
        ----------
        path
            A ``.qkz`` file from `Shadow.save`, or from `qknit.reconstruct`.
        {options}

        Returns
        -------
        Shadow
            The snapshots as they were saved.

        Raises
        ------
        InputError
            If the file is missing or damaged, or holds something other than a shadow.

        Examples
        --------
        >>> import qknit
        >>> qknit.shadows(qknit.parse("qubits q[2]; h q"), 1000).save("plus.qkz")
        >>> qknit.Shadow.load("plus.qkz").estimate("XX").values
        {'XX': 1.0}
        """
        settings = Settings(resources_of(memory=memory, threads=threads))
        return cls(read_shadow(path, settings))

    @classmethod
    def from_pennylane(cls, bits: ArrayLike, recipes: ArrayLike) -> "Shadow":
        """Bring in the snapshots of an uncut circuit, as ``qml.classical_shadow`` returns them.

        Parameters
        ----------
        bits
            Of shape (snapshots, qubits): 0 for the eigenvalue +1, and 1 for −1.
        recipes
            The bases, of the same shape: 0, 1 and 2 for X, Y and Z.

        Returns
        -------
        Shadow
            One that can estimate and be saved, but cannot be extended.

        Raises
        ------
        InputError
            If the shapes are wrong, or an entry is out of range.

        Examples
        --------
        >>> import qknit
        >>> shadow = qknit.Shadow.from_pennylane(bits=[[0, 1], [1, 0], [0, 0]], recipes=[[2, 2], [2, 2], [0, 2]])
        >>> shadow.estimate(["ZZ", "XI"]).values
        {'ZZ': -1.0, 'XI': 1.0}
        """
        snapshots = _pennylane_snapshots(np.asarray(bits), np.asarray(recipes))
        # A program without gates gives one fragment with a column for each qubit, which is all that estimating needs.
        register = Register("q", range(snapshots.bits.shape[1]))
        graph = FragmentGraph(Program(registers=(register,), instructions=(), source="<snapshots>"))
        settings = Settings(resources_of())
        return cls(SnapshotCollection.of(graph, config=None, settings=settings, snapshots=[snapshots]))

    def __repr__(self) -> str:
        graph = self._collection.graph
        snapshots = counted(self.shots, "snapshot")
        fragments = counted(len(graph.channels), "fragment")
        return f"<Shadow of {graph.program.source}: {snapshots} of {fragments}>"

    def __deepcopy__(self, memo: object) -> "Shadow":
        """`extend` replaces the collection and never changes it, so a copy can share it."""
        return type(self)(self._collection)


@takes_options
def shadows(
    program: "Circuit",
    shots: int,
    *,
    ancillas: bool = False,
    fixed_cuts: bool = False,
    device: Device | None = None,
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
) -> Shadow:
    """Measure each fragment in random Pauli bases, so that observables can be chosen afterwards.

    Parameters
    ----------
    program
        The circuit, with its cuts. A cut gate is handled by cutting the wires around it, and a program without cuts
        gives ordinary classical shadows.
    shots
        The number of snapshots, which the fragments share equally.
    observe
        The observables whose light cone is taken, with `light_cone`. Default: all declared.
    inputs
        One row of inputs, because a shadow is of one state. Default: drawn as declared.
    {options}

    Returns
    -------
    Shadow
        The snapshots. `Shadow.estimate` gives answers from them.

    Raises
    ------
    InputError
        If an option is wrong, or there are fewer shots than fragments.
    LimitError
        If the snapshots would not fit in memory, or a fragment is too large to simulate.

    Examples
    --------
    >>> import qknit
    >>> bell = qknit.parse("qubits q[2]; h q[0]; cut q[0]; cx q[0], q[1]")
    >>> result = qknit.shadows(bell, 20_000, seed=1).estimate(["XX", "YY", "ZZ"])
    >>> {name: round(value) for name, value in result.values.items()}
    {'XX': 1, 'YY': -1, 'ZZ': 1}
    """
    options = checked_options(locals())
    whole_number("shots", shots)  # here it has no default for None to stand for
    task = with_cuts(make_task(program, options), options)
    # The method is not planned with `plan`, which would insist on something to estimate.
    return Shadow(ShadowMethod(task).collect(bindings_of(task.program, options)))


def _pennylane_snapshots(bits: Array, recipes: Array) -> Snapshots:
    if bits.ndim != 2 or bits.shape != recipes.shape or bits.size == 0:
        raise InputError(
            f"bits and recipes must both have shape (snapshots, qubits), but have {bits.shape} and {recipes.shape}."
        )
    _check_entries("bits", bits, allowed=(0, 1))
    _check_entries("recipes", recipes, allowed=(0, 1, 2))
    return Snapshots(bases=X + recipes.astype(np.uint8), bits=bits.astype(np.uint8))


def _check_entries(name: str, array: Array, allowed: tuple[int, ...]) -> None:
    wrong_places = np.argwhere(~np.isin(array, allowed))
    if len(wrong_places):
        place = wrong_places[0].tolist()
        raise InputError(f"{name}{place} is {array[tuple(place)]}; expected {listing(allowed, last='or')}.")
