import pickle
import runpy
from concurrent.futures import ThreadPoolExecutor

import cotengra
import numpy as np
import opt_einsum
import pytest

import qknit
from qknit.formats.qk.writer import write_qk
from tests import oracle
from tests.places import EXAMPLES


def random_einsum(seed):
    rng = np.random.default_rng(seed)
    sizes = dict(
        zip("abcdefg", rng.choice([1, 2, 3, 4, 9, 21], 7, p=[0.1, 0.3, 0.2, 0.2, 0.1, 0.1]).tolist(), strict=True)
    )
    terms = ["".join(rng.choice(list(sizes), rng.integers(4))) for _ in range(rng.integers(1, 6))]
    output = "".join(rng.permutation(sorted(set("".join(terms))))[: rng.integers(4)])
    shapes = [
        tuple(1 if rng.random() < 0.05 and term.count(letter) == 1 else sizes[letter] for letter in term)
        for term in terms
    ]
    arrays = [
        np.array(rng.normal(size=shape) + (1j * rng.normal(size=shape) if seed % 3 and rng.random() < 0.6 else 0))
        for shape in shapes
    ]
    return f"{','.join(terms)}->{output}", shapes, arrays


@pytest.mark.parametrize("seed", range(120))
def test_a_contraction_is_numpys_einsum(seed):
    equation, shapes, arrays = random_einsum(seed)
    expected = np.einsum(equation, *arrays)
    value, pullback = qknit.contraction(equation, shapes).vjp(*arrays)
    assert (value.shape, value.dtype) == (expected.shape, expected.dtype)
    np.testing.assert_allclose(value, expected, atol=1e-9)
    rng = np.random.default_rng(seed)
    cotangent = rng.normal(size=expected.shape) + 1j * rng.normal(size=expected.shape) * np.iscomplexobj(expected)
    for at, gradient in enumerate(pullback(cotangent)):  # the result is linear in each array
        move = rng.normal(size=shapes[at]) * (1 + 2j if np.iscomplexobj(arrays[at]) else 1)
        change = (np.einsum(equation, *arrays[:at], move, *arrays[at + 1 :]) * cotangent).sum()
        assert (gradient * move).sum() == pytest.approx(change if np.iscomplexobj(move) else change.real, abs=1e-8)


def test_notation_optimisers_and_batches_of_any_length():
    rng = np.random.default_rng(0)
    shapes = [(3, 40), (40, 2), (2, 30), (30, 5)]
    equation, arrays = "ab,bc,cd,de->ae", [rng.normal(size=shape) for shape in shapes]
    tree, bad = cotengra.einsum_tree(equation, *shapes, optimize="greedy"), [(1, 2), (0, 2), (0, 1)]
    costs = []
    for optimize in (
        None,
        "optimal",
        opt_einsum.DynamicProgramming(),
        tree,
        cotengra.GreedyOptimizer(),
        [(0, 1, 2, 3)],
        bad,
    ):
        contract = qknit.contraction(equation, shapes, optimize=optimize)
        np.testing.assert_allclose(contract(*arrays), np.einsum(equation, *arrays))
        costs.append(contract.cost.flops)
    assert costs[0] == min(costs) < costs[-1] / 5
    stack, matrix = rng.normal(size=(2, 9, 3)), rng.normal(size=(3, 4))
    np.testing.assert_allclose(qknit.contraction("...i,ij", [stack.shape, matrix.shape])(stack, matrix), stack @ matrix)
    contract = qknit.contraction("bi,ij,bj->b", [(16, 3), (3, 4), (16, 4)], batch="b")
    feeds = [(rng.normal(size=(rows, 3)), matrix, rng.normal(size=(rows, 4))) for rows in range(0, 120, 5)]
    with ThreadPoolExecutor(6) as pool:
        for result, feed in zip(pool.map(lambda feed: contract(*feed), feeds), feeds, strict=True):
            np.testing.assert_allclose(result, np.einsum("bi,ij,bj->b", *feed))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: qknit.contraction("ij,jk->ik", [(2, 3), (4, 2)]), "index 'j' has length 3 and also length 4"),
        (lambda: qknit.contraction("ij->ik", [(2, 3)]), "does not fit"),
        (lambda: qknit.contraction("ij,j->i", [(2, 3), (3,)])(np.ones((2, 3)), np.ones(4)), r"array 1 .* shape \(3,\)"),
        (lambda: qknit.contraction("i,i,i", [(2,)] * 3, optimize=[(0, 1)]), "leaves 2 tensors"),
        (lambda: qknit.Builder(2).cx(0, 2), "qubit 2 is out of range"),
        (lambda: qknit.Builder(2).cx(0, 0), "must differ"),
        (lambda: qknit.Builder(2).rx(0), "takes 1 angle and then 1 operand"),
        (lambda: qknit.Builder(2).rx([1, 2, 3], [0, 1]), "one length"),
        (lambda: qknit.Builder(2).gate("cnto", 0, 1), "Did you mean 'cnot'"),
        (lambda: qknit.Builder(2).define("g", [[1, 1], [0, 1]]), "not unitary"),
        (lambda: qknit.Builder(2).param("t", 2, normal=(0, -1)), "normal="),
        (lambda: qknit.fragments(qknit.load(EXAMPLES / "bell.qk")).knit([np.ones(3)] * 2), r"expected \(3, 5\)"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(qknit.InputError, match=message):
        call()


def test_the_builder_makes_what_the_language_does():
    builder = qknit.Builder()
    q, t, x = builder.qubits("q", 4), builder.param("t", (2, 4), normal=(0, 1)), builder.input("x", uniform=(0, 1))
    builder.ry(np.sin(t[0]) * x, q).cz(q[:-1], q[1:]).cut(1).define("g", oracle.haar_matrix(3, 2)).g(1, 2, cut=True)
    builder.rzz(x * t[1, :2] ** 2, 0, q[2:]).mcx(q).haar(4, 0, 3).block("left", q[:2]).observe(
        "o", {"Z0 X2": 2, "P1(q[3])": -1}
    )
    text = """qubits q[4]; param t[2, 4] ~ normal(0, 1); input x ~ uniform(0, 1)
    ry(sin(t[0]) * x) q; cz q[0..3], q[1..4]; cut q[1]; cut haar(3) q[1], q[2]
    rzz(x * t[1, 0..2] ** 2) q[0], q[2..4]; mcx q; haar(4) q[0], q[3]; block left = q[0..2]
    observe o = 2 * Z(q[0]) * X(q[2]) - P1(q[3])"""
    for program in (builder.build(), qknit.parse(write_qk(builder.build()))):
        assert qknit.run(program, method="knit").values == pytest.approx(qknit.run(qknit.parse(text)).values)
        assert qknit.cost(program).fragments == qknit.cost(qknit.parse(text)).fragments


def test_fragments_filled_by_another_simulator_or_by_qknit(capsys):
    runpy.run_path(EXAMPLES / "other_simulator.py")
    knitted, uncut = (float(line.split()[-1]) for line in capsys.readouterr().out.splitlines())
    assert knitted == pytest.approx(uncut, abs=1e-12)
    program = qknit.load(EXAMPLES / "mixed_cuts.qk")
    fragments = qknit.fragments(program)
    tensors = [fragment.tensor() for fragment in fragments]
    assert fragments.knit(tensors).values == pytest.approx(qknit.run(program).values)
    index = tuple(size - 1 for size in fragments[1].shape)
    assert qknit.run(fragments[1].circuit(index)).values["value"] == pytest.approx(tensors[1][index])


def test_fragments_are_a_sequence_that_checks_its_indices_and_can_be_copied():
    fragments = qknit.fragments(qknit.load(EXAMPLES / "bell.qk"))
    assert fragments[::-1] == [fragments[1], fragments[0]]
    for index in [(0,), (0, 5), (-1, 0), (0, 0, 0)]:
        with pytest.raises(qknit.InputError, match=r"whose shape is \(3, 5\)"):
            fragments[0].circuit(index)
    copied = pickle.loads(pickle.dumps(fragments))
    np.testing.assert_array_equal(copied[0].tensor(), fragments[0].tensor())


def test_the_other_forms_of_opt_einsum():
    generator = np.random.default_rng(0)
    a, b, c = (generator.normal(size=shape) for shape in [(9, 2, 3), (3, 4), (4, 2)])
    right = np.einsum("bij,jk,kl->bil", a, b, c)
    for arguments in [
        ("bij,jk,kl->bil", a.shape, b.shape, c.shape),
        ("... j, jk, kα -> ...α", a, b, c),
        ("bij,jk,kl", [a, b, c]),
        (a.shape, ["row", "i", 5], b.shape, [5, (0, 1)], c, [(0, 1), "l"], ["row", "i", "l"]),
        (a, [..., 70], b, [70, 3], c, [3, 100]),
    ]:
        np.testing.assert_allclose(qknit.contraction(*arguments)(a, b, c), right, atol=1e-12)
    assert qknit.contraction("ii", (3, 3))(b[:, :3]) == pytest.approx(np.trace(b))
    np.testing.assert_allclose(qknit.contraction(b, [30, 1])(b), b.T)

    with_constant = qknit.contraction("bij,jk,kl->bil", a.shape, b, c.shape, constants=[1])
    value, pullback = with_constant.vjp(a, c)
    np.testing.assert_allclose(value, right, atol=1e-12)
    assert [gradient.shape for gradient in pullback(1.0)] == [a.shape, c.shape]
    with pytest.raises(qknit.InputError, match="not the position of an array"):
        qknit.contraction("ij,jk", (2, 3), (3, 4), constants=[1])
