"""The tensors of a fused circuit's gates, as nodes of a graph.

A gate that depends on angles is a constant tensor of Fourier coefficients, contracted with a *basis vector* for each
angle (see `qknit.circuit.gate`):

    U(θ) = Σⱼ C[j] · b(θ)[j]        b(θ) = (cos fθ, sin fθ) or (cos fθ, sin fθ, 1)

The tensors have the legs that `schmidt` names: (OUT, k) and (IN, k) for operand k, and bonds between the sides of
a gate that is split. An operand on which the gate is diagonal has only its OUT leg.
"""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from qknit.circuit.expressions import Expr
from qknit.circuit.instructions import Operation
from qknit.cutting import schmidt
from qknit.cutting.schmidt import SideTensor
from qknit.engine.graph.nodes import Graph, Node, Tensor
from qknit.network.feed import Feed
from qknit.network.fused_gates import FixedGate, FusedGate, KeptOperation, OneQubitRun

_OUT = (schmidt.OUT, 0)
_IN = (schmidt.IN, 0)
_BETWEEN = "between"  # joins one gate of a run to the next
_THIN_BOND = 2  # the largest Schmidt rank at which a two-qubit gate is split without being cut


class GatePart(NamedTuple):
    """One of the tensors of a gate."""

    ket: Tensor
    operands: tuple[int, ...]  # those that it acts on, by their place among the gate's
    bra: Node | None = None  # with the same legs as the ket's; None if it is the ket's conjugate


class _AwaitingRow(NamedTuple):
    """A gate's tensor with only those angles put in that are the same for all rows."""

    tensor: Tensor
    row_bases: list[Tensor]  # the basis vectors of the other angles


class GateTensors:
    """Makes the tensors of fused gates on a graph, with their angles drawn from a feed."""

    def __init__(self, graph: Graph, feed: Feed):
        self.graph = graph
        self.feed = feed
        self._known: dict[Hashable, list[GatePart]] = {}

    def of(self, gate: FusedGate) -> list[GatePart]:
        """The gate's tensors. They are built once for each gate, and once for all fixed gates of one matrix."""
        key: Hashable = gate
        if isinstance(gate, FixedGate):
            key = (gate.matrix.dtype.char, gate.matrix.tobytes())
        parts = self._known.get(key)
        if parts is None:
            parts = self.build(gate)
            self._known[key] = parts
        return parts

    def phase(self, operation: Operation) -> Tensor:
        """The scalar of a symbolic global phase."""
        (part,) = self._parts([schmidt.whole(operation.gate.fourier_coefficients, ())], operation)
        return part.ket

    def build(self, gate: FusedGate) -> list[GatePart]:
        """Make a gate's tensors afresh. A subclass adds further kinds of gate here."""
        if isinstance(gate, OneQubitRun):
            return [GatePart(self._run_tensor(gate), (0,))]
        if isinstance(gate, KeptOperation):
            if gate.sides:
                return self._parts(schmidt.cut_sides(gate.operation, gate.sides), gate.operation)
            if schmidt.is_multi_controlled(gate.operation.gate):
                return self._parts(schmidt.multi_controlled_sides(gate.operation.gate), None)
            if schmidt.is_wide_rotation(gate.operation.gate):
                return self._parts(schmidt.rotation_sides(gate.operation.gate), gate.operation)

        sides = [_unsplit(gate, gate.diagonal)]
        if gate.diagonal == (False, False):
            # Two tensors and a thin bond give the search for a path more to work with than one tensor does.
            halves = schmidt.split(sides[0], ((0,), (1,)))
            if schmidt.rank(halves) <= _THIN_BOND:
                sides = halves
        return self._parts(sides, _operation_of(gate))

    def _parts(self, sides: Sequence[SideTensor], operation: Operation | None) -> list[GatePart]:
        """The sides as nodes, with the operation's angles put in."""
        parts = []
        for side in sides:
            tensor, row_bases = self._with_shared_angles(side, operation)
            parts.append(GatePart(self._with_bases(tensor, row_bases), side.operands))
        return parts

    def _with_shared_angles(self, side: SideTensor, operation: Operation | None) -> _AwaitingRow:
        """Shared angles are put in first, because those products are then made once for all rows."""
        shared_bases = []
        row_bases = []
        for leg in side.legs:
            kind, number = leg
            if kind != schmidt.FOURIER:
                continue
            assert operation is not None
            basis = self.feed.basis(operation.angles[number], operation.gate.fourier_terms[number], operation.line)
            if basis.per_row:
                row_bases.append(Tensor(basis, (leg,)))
            else:
                shared_bases.append(Tensor(basis, (leg,)))
        coefficients = Tensor(self.graph.constant(side.values), side.legs)
        return _AwaitingRow(self._with_bases(coefficients, shared_bases), row_bases)

    def _with_bases(self, tensor: Tensor, bases: Sequence[Tensor]) -> Tensor:
        """The tensor contracted with each of these basis vectors."""
        for basis in bases:
            other_legs = [leg for leg in tensor.legs if leg != basis.legs[0]]
            tensor = self.graph.product(tensor, basis, other_legs)
        return tensor

    def _run_tensor(self, run: OneQubitRun) -> Tensor:
        """The product of a run's gates.

        A gate that depends on the row is multiplied with its neighbours while it is still a tensor of coefficients, and
        gets the row's angles last. The products with the neighbours are then made once, and not for every row.
        """
        (is_diagonal,) = run.diagonal
        stretch_tensors = []
        for stretch in _with_one_row_gate_each(run.gates):
            factors = []
            row_bases = []
            for gate in stretch:
                awaiting = self._with_shared_angles(_unsplit(gate, run.diagonal), _operation_of(gate))
                factors.append(awaiting.tensor)
                row_bases += awaiting.row_bases
            stretch_tensors.append(self._with_bases(self._composed(factors, is_diagonal), row_bases))
        return self._composed(stretch_tensors, is_diagonal)

    def _composed(self, tensors: Sequence[Tensor], is_diagonal: bool) -> Tensor:
        """The product of one-qubit gates, given in time order. Diagonal ones share their one leg."""
        product = tensors[0]
        for later in tensors[1:]:
            outer_legs = (*product.legs, *later.legs)
            if not is_diagonal:
                product = _with_leg_between(product, _OUT)
                later = _with_leg_between(later, _IN)
            product = self.graph.product(later, product, outer_legs)
        return product


def _unsplit(gate: FusedGate, diagonal: tuple[bool, ...]) -> SideTensor:
    """The gate as one array: its matrix, or its Fourier coefficients."""
    if isinstance(gate, FixedGate):
        return schmidt.whole(gate.matrix, diagonal)
    assert isinstance(gate, KeptOperation)
    return schmidt.whole(gate.operation.gate.fourier_coefficients, diagonal)


def _operation_of(gate: FusedGate) -> Operation | None:
    """The operation that has the gate's angles. A fixed gate has none."""
    return gate.operation if isinstance(gate, KeptOperation) else None


def _with_one_row_gate_each(gates: Sequence[FusedGate]) -> list[list[FusedGate]]:
    """The gates in stretches, each of which has at most one gate that depends on the row."""
    stretches: list[list[FusedGate]] = [[]]
    has_row_gate = False
    for gate in gates:
        if _depends_on_row(gate):
            if has_row_gate:
                stretches.append([])
            has_row_gate = True
        stretches[-1].append(gate)
    return stretches


def _depends_on_row(gate: FusedGate) -> bool:
    if not isinstance(gate, KeptOperation):
        return False
    return any(isinstance(angle, Expr) and angle.per_row for angle in gate.operation.angles)


def _with_leg_between(tensor: Tensor, renamed: Hashable) -> Tensor:
    """The tensor with this leg renamed to the one that joins two gates."""
    return Tensor(tensor.node, tuple([_BETWEEN if leg == renamed else leg for leg in tensor.legs]))
