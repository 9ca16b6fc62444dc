import copy
import multiprocessing
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import cloudpickle
import numpy as np
import pytest

import qknit
from qknit.circuit.expressions import Expr, subexpressions
from qknit.circuit.gate_table import GATES, haar, multi_controlled
from qknit.circuit.instructions import Measure, PartitionGate
from tests.places import EXAMPLES

every_way_to_copy = pytest.mark.parametrize(
    "copied",
    [
        pytest.param(lambda value: pickle.loads(pickle.dumps(value)), id="pickle"),
        pytest.param(lambda value: pickle.loads(pickle.dumps(value, protocol=2)), id="protocol 2"),
        pytest.param(lambda value: pickle.loads(cloudpickle.dumps(value)), id="cloudpickle"),
        pytest.param(copy.deepcopy, id="deepcopy"),
    ],
)

TEXT = """
    const n = 5
    const weights = [0.5, -1]
    qubits q[n]
    param theta[n] ~ normal(0, 1)
    input x ~ uniform(0, 1)
    ry(sin(theta) * x + 1) q
    mcx q
    haar(3) q[0..2]
    cut q[1]
    cut crz(theta[0] ** 2) q[1], q[2]
    observe energy = Z(q[0]) * X(q[1]) - 0.5 * Y(q[2])
"""


@every_way_to_copy
def test_a_built_in_gate_comes_back_as_itself(copied):
    gates = [*GATES.values(), multi_controlled("x", 3), multi_controlled("z", 40), haar(3, 2)]
    assert all(copied(gate) is gate for gate in gates)


@every_way_to_copy
def test_a_matrix_gate_that_is_used_twice_stays_one_gate(copied):
    matrix = haar(1, 1).matrix()
    builder = qknit.Builder(2).define("mine", matrix).define("twin", matrix).mine([0, 1]).twin(0)
    first, second, twin = (operation.gate for operation in copied(builder.build()).operations)
    assert first is second
    assert twin is not first
    assert first.name == "mine"
    np.testing.assert_array_equal(first.matrix(), matrix)


@every_way_to_copy
def test_a_program_keeps_its_declarations_and_its_answers(copied):
    program = qknit.parse(TEXT)
    again = copied(program)
    assert again.instructions == program.instructions
    assert again.variables == program.variables
    assert repr(again) == repr(program)
    observe = ["energy", "weights[1] * Z(q[n - 1])"]
    assert qknit.run(again, observe=observe).values == qknit.run(program, observe=observe).values


@every_way_to_copy
def test_every_kind_of_instruction_survives(copied):
    program = qknit.parse(TEXT)
    switch = program.variables[1].symbols()[0]
    instructions = (*program.instructions, Measure(0, bit=2, enabled=1 - switch, line=3), PartitionGate(1, slot=4))
    assert copied(replace(program, instructions=instructions)).instructions == instructions
    assert copied(instructions) == instructions


@every_way_to_copy
def test_gates_that_a_reader_or_the_finder_makes_survive(copied):
    qasm = 'OPENQASM 3; include "stdgates.inc"; qubit[2] q; pow(0.3) @ h q[0]; inv @ csx q[0], q[1];'
    merged = qknit.cut(qknit.parse("qubits q[2]; h q; haar(1) q; haar(2) q"), 1)
    for program in (qknit.parse(qasm), qknit.parse("2\n0 x_1_2 0\n1 hz_1_2 1\n2 is 0 1", format="qsim"), merged):
        again = copied(program)
        assert qknit.run(again, amplitude="10").amplitudes == qknit.run(program, amplitude="10").amplitudes
    assert copied(merged).cuts_proved_least


@every_way_to_copy
def test_angles_deeper_than_the_stack_survive_and_stay_shared(copied):
    builder = qknit.Builder(1)
    total = builder.param("t", values=1e-3)
    depth = 3 * sys.getrecursionlimit()
    for _ in range(depth):
        total = total + 1e-3
    builder.rx(total, 0).ry(total * 2, 0)

    for program in (copied(builder.build()), copied(builder).build()):
        first, second = (operation.angles[0] for operation in program.operations)
        assert len(subexpressions([first])) == depth + 1
        assert hash(first) == hash(total)
        assert second.args[0] is first


@every_way_to_copy
def test_a_compiled_program_keeps_its_paths(copied, tmp_path):
    qknit.compile(qknit.load(EXAMPLES / "ring.qk"), method="knit").save(tmp_path / "ring.qkz")
    program = qknit.load(tmp_path / "ring.qkz")
    again = copied(program)
    assert again.stored_plan
    assert again.stored_plan == program.stored_plan
    assert qknit.run(again).values == qknit.run(program).values


@every_way_to_copy
def test_a_copied_builder_goes_on_alone(copied):
    builder = qknit.Builder(2).define("flip", [[0, 1], [1, 0]]).flip(0)
    theta = builder.param("theta", values=0.5)
    again = copied(builder).flip(1).rx(theta, 1).define("other", np.eye(2))
    first, second, _ = again.build().operations
    assert first.gate is second.gate
    assert builder.build().gates == 1
    assert "other" not in dir(builder)


CHECK_IN_ANOTHER_PROCESS = """
import pickle, sys, qknit
received = pickle.load(sys.stdin.buffer)
parsed = qknit.parse(sys.argv[1])
assert received.instructions == parsed.instructions
assert hash(received.instructions) == hash(parsed.instructions)
"""


def test_gates_and_expressions_equal_those_of_a_process_with_another_hash_seed():
    program = qknit.parse(TEXT)
    assert any(isinstance(angle, Expr) for angle in program.operations[0].angles)
    other_seed = "2" if os.environ.get("PYTHONHASHSEED") == "1" else "1"
    subprocess.run(
        [sys.executable, "-c", CHECK_IN_ANOTHER_PROCESS, TEXT],
        input=pickle.dumps(program),
        env={**os.environ, "PYTHONHASHSEED": other_seed},
        check=True,
    )


def test_a_pool_of_processes_runs_programs():
    programs = [qknit.parse(TEXT), qknit.load(EXAMPLES / "bell.qk")]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        results = pool.map(qknit.run, programs)
    for program, result in zip(programs, results, strict=True):
        assert result.values == pytest.approx(qknit.run(program).values)
