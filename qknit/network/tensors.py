"""The graph nodes of a circuit's pieces."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

from qknit.circuit.expressions import Expr
from qknit.circuit.instructions import Operation
from qknit.cutting import schmidt
from qknit.cutting.schmidt import Side
from qknit.engine.graph.nodes import Graph, Node, Tensor
from qknit.network.feed import Feed
from qknit.network.fusion import FusedGate

_OUT, _IN, _BETWEEN = ("out", 0), ("in", 0), "between"


class Part(NamedTuple):
    """One tensor of a piece, on the legs that `schmidt` names. The bra's is its conjugate unless given."""

    ket: Tensor
    operands: tuple[int, ...]
    bra: Node | None = None


class GateTensors:
    def __init__(self, graph: Graph, feed: Feed):
        self.graph, self.feed = graph, feed
        self._known: dict[Hashable, list[Part]] = {}

    def of(self, piece: FusedGate) -> list[Part]:
        key = piece if piece.matrix is None else (piece.matrix.dtype.char, piece.matrix.tobytes())
        if key not in self._known:
            self._known[key] = self.build(piece)
        return self._known[key]

    def phase(self, operation: Operation) -> Tensor:
        return self._parts([schmidt.whole(operation.gate.core, ())], operation)[0].ket

    def build(self, piece: FusedGate) -> list[Part]:
        if piece.operation and piece.parts:
            return self._parts(schmidt.cut_sides(piece.operation, piece.parts), piece.operation)
        if piece.run:
            return [Part(self._run(piece.run, piece.diagonal[0]), (0,))]
        if piece.operation and schmidt.is_multi_controlled(piece.operation.gate):
            return self._parts(schmidt.multi_controlled_sides(piece.operation.gate), None)
        sides = [self._whole(piece, piece.diagonal)]
        if piece.diagonal == (False, False):  # a thin bond through the gate gives the planner more to work with
            halves = schmidt.split(sides[0], ((0,), (1,)))
            sides = halves if schmidt.rank(halves) <= 2 else sides
        return self._parts(sides, piece.operation)

    def _whole(self, piece: FusedGate, diagonal: tuple[bool, ...]) -> Side:
        core = piece.operation.gate.core if piece.operation else piece.matrix
        assert core is not None
        return schmidt.whole(core, diagonal)

    def _parts(self, sides: Sequence[Side], operation: Operation | None) -> list[Part]:
        parts = []
        for side in sides:
            tensor, row_waves = self._with_shared_waves(side, operation)
            parts.append(Part(self._with_waves(tensor, row_waves), side.operands))
        return parts

    def _with_shared_waves(self, side: Side, operation: Operation | None) -> tuple[Tensor, list[Tensor]]:
        """The side at every angle that no row affects, and the waves of the others."""
        waves = [
            Tensor(self.feed.wave(operation.angles[k], operation.gate.waves[k], operation.line), ((kind, k),))
            for kind, k in side.legs
            if operation and kind == "wave"
        ]
        tensor = Tensor(self.graph.constant(side.values), side.legs)
        return self._with_waves(tensor, [w for w in waves if not w.node.per_row]), [w for w in waves if w.node.per_row]

    def _with_waves(self, tensor: Tensor, waves: Sequence[Tensor]) -> Tensor:
        for wave in waves:
            tensor = self.graph.product(tensor, wave, [leg for leg in tensor.legs if leg != wave.legs[0]])
        return tensor

    def _run(self, pieces: Sequence[FusedGate], diagonal: bool) -> Tensor:
        """The product of one-qubit pieces. A row's wave goes in last, so its neighbours are multiplied only once."""
        stretches: list[list[FusedGate]] = [[]]
        has_row = False
        for piece in pieces:
            angles = piece.operation.angles if piece.operation else ()
            if any(isinstance(angle, Expr) and angle.per_row for angle in angles):
                stretches += [[]] * has_row
                has_row = True
            stretches[-1].append(piece)
        products = []
        for stretch in stretches:
            factors = [self._with_shared_waves(self._whole(piece, (diagonal,)), piece.operation) for piece in stretch]
            product = self._in_turn([tensor for tensor, _ in factors], diagonal)
            products.append(self._with_waves(product, [wave for _, waves in factors for wave in waves]))
        return self._in_turn(products, diagonal)

    def _in_turn(self, tensors: Sequence[Tensor], diagonal: bool) -> Tensor:
        product = tensors[0]
        for later in tensors[1:]:
            keep = (*product.legs, *later.legs)
            if not diagonal:
                product, later = _renamed(product, _OUT), _renamed(later, _IN)
            product = self.graph.product(later, product, keep)
        return product


def _renamed(tensor: Tensor, old: Hashable) -> Tensor:
    return Tensor(tensor.node, tuple(_BETWEEN if leg == old else leg for leg in tensor.legs))
