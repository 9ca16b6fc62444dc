"""The torch Module as torch's users expect a layer to behave, against closed forms."""

import copy

import pytest

import qknit

torch = pytest.importorskip("torch")

from qknit.interop.torch import Module  # noqa: E402


def layer(text, **options):
    return Module(qknit.parse(text), **options).double()


def test_a_loss_with_a_derivative_in_it_has_the_right_gradient():
    module = layer("qubits q[1]; input x; param w = 0.5; ry(x + w) q", observe="Z0")
    x = torch.tensor([[0.3], [1.1]], dtype=torch.double, requires_grad=True)
    y = module(x)
    (slope,) = torch.autograd.grad(y.sum(), x, create_graph=True)
    (y + slope**2).sum().backward()
    angle = x.detach() + 0.5
    right = -torch.sin(angle) + torch.sin(2 * angle)
    torch.testing.assert_close(x.grad, right)
    torch.testing.assert_close(module.params["w"].grad, right.sum())


def test_second_derivatives_agree_with_finite_differences():
    text = "qubits q[2]; input x[2]; param w = 0.5; param idle = 1; ry(x * w) q; cut crx(w) q[0], q[1]"
    module = layer(text, observe=["Z1", "X0 Y1"])

    def through_both(x, w):  # the inputs depend on the parameter too
        return torch.func.functional_call(module, {"params.w": w}, (x * w,))

    x = torch.tensor([[0.3, 1.0], [1.1, -0.4]], dtype=torch.double, requires_grad=True)
    w = torch.tensor(0.7, dtype=torch.double, requires_grad=True)
    assert torch.autograd.gradgradcheck(through_both, (x, w))
    traced = torch.autograd.grad(through_both(x, w).sum(), w, create_graph=True)
    torch.testing.assert_close(traced, torch.autograd.grad(through_both(x, w).sum(), w))


@pytest.mark.parametrize("batch", [(4,), (2, 3), (2, 1), (1, 2, 2), (0,), (3, 0)])
@pytest.mark.parametrize(("declared", "row"), [("x[2]", (2,)), ("x[1, 2]", (1, 2))])
def test_any_batch_shape(batch, declared, row):
    vector = "x" if len(row) == 1 else "x[0]"
    module = layer(f"qubits q[2]; input {declared}; ry({vector}) q", observe=["Z0", "Z1"])
    x = torch.rand(*batch, *row, dtype=torch.double, generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(module(x), torch.cos(x).reshape(*batch, 2))
    with pytest.raises(qknit.InputError, match="a row has 2 numbers"):
        module(torch.ones(4, 3))


def test_parameters_follow_torchs_seed_unless_they_have_their_own():
    def drawn(**options):
        return layer("qubits q[2]; param t[2] ~ normal(0, 1); ry(t) q", observe="Z0", **options).params["t"].tolist()

    torch.manual_seed(1)
    first, second = drawn(), drawn()
    torch.manual_seed(1)
    assert drawn() == first != second
    assert drawn(seed=3) == drawn(seed=3)


def test_a_parameter_may_have_the_name_of_an_attribute():
    text = (
        "qubits q[1]; param values = 0.25; param values_ = 0.5; param training = 0; ry(values + values_ + training) q"
    )
    module = copy.deepcopy(layer(text, observe="Z0"))
    module.load_state_dict(module.state_dict())
    module().sum().backward()
    assert module.params["values"].grad.item() == pytest.approx(-torch.sin(torch.tensor(0.75)).item())
    assert len(list(module.parameters())) == 3
