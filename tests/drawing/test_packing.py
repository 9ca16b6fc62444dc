from dataclasses import replace

import numpy as np
import pytest

import qknit
from qknit.cutting.layout import lay_out
from qknit.drawing.packing import ColumnPacker


def columns_of(program):
    packer = ColumnPacker(program.qubits, max_columns=1000)
    return [packer.place(instruction.qubits, instruction.diagonal) for instruction in program.instructions]


def test_a_chain_of_czs_takes_two_columns_and_a_chain_of_cxs_is_a_staircase():
    assert columns_of(qknit.parse("qubits q[6]; cz q[0..5], q[1..6]")) == [0, 1, 0, 1, 0]
    assert columns_of(qknit.parse("qubits q[6]; cx q[0..5], q[1..6]")) == [0, 1, 2, 3, 4]


def test_no_gate_passes_a_wire_cut():
    assert columns_of(qknit.parse("qubits q[4]; cz q[0], q[1]; cz q[1], q[2]; cut q[2]; cz q[2], q[3]")) == [0, 1, 2, 3]


def test_a_gate_off_the_grid_holds_back_those_that_follow_it():
    packer = ColumnPacker(rows=2, max_columns=3)
    assert [packer.place((2,), (False,)) for _ in range(2)] == [None, None]
    assert packer.place((1, 2), (False, False)) == 2
    assert packer.place((1,), (False,)) is None
    assert packer.place((0,), (False,)) == 0


@pytest.mark.parametrize("seed", range(5))
def test_the_columns_are_the_same_circuit_and_nothing_overlaps(seed):
    generator = np.random.default_rng(seed)
    gates = ["h q[{0}]", "rz(0.3) q[{0}]", "cut q[{0}]", "ccx q[{0}], q[{1}], q[{2}]"]
    gates += [f"{name} q[{{0}}], q[{{1}}]" for name in ("cz", "cz", "cx", "rzz(0.7)", "crx(0.4)", "cut cp(1.1)")]
    statements = [generator.choice(gates).format(*generator.permutation(5)) for _ in range(40)]
    program = qknit.parse("qubits q[5]; h q; " + "; ".join(statements))
    columns = columns_of(program)

    cells = []
    for instruction, column in zip(program.instructions, columns, strict=True):
        cells += [(column, row) for row in range(min(instruction.qubits), max(instruction.qubits) + 1)]
    assert len(cells) == len(set(cells))

    in_columns = tuple(program.instructions[index] for index in np.argsort(columns, kind="stable"))
    drawn = replace(program, instructions=in_columns)
    assert sorted(fragment.qubits for fragment in lay_out(drawn).fragments) == sorted(
        fragment.qubits for fragment in lay_out(program).fragments
    )
    bits = [format(number, "05b") for number in range(32)]
    assert qknit.run(drawn, amplitude=bits).amplitudes == pytest.approx(qknit.run(program, amplitude=bits).amplitudes)
