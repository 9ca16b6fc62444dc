"""PyTorch: a program as a module.

torch does not trace the contraction. It calls qknit's kernel as a black box, and is given qknit's reverse pass as that
box's derivative.
"""

from __future__ import annotations  # so that the API reference can be built without torch

from typing import Any, NamedTuple

import qknit
from qknit.api.argument_types import Dtype, Memory, Observe
from qknit.api.keywords import describes_options
from qknit.circuit.bindings import Params, bind_params, params_by_name
from qknit.engine.arrays import Array
from qknit.errors import require
from qknit.interop.options import PLAN_KEYWORDS, compile_observables, options_to_pass_on
from qknit.methods.table import ExactMethodName

require("torch", "torch", "qknit.interop.torch")

import torch  # noqa: E402

__all__ = ["Module"]


@describes_options
class Module(torch.nn.Module):  # type: ignore[misc]
    """A program as a layer, from rows of inputs to the observables' values.

    The work is done on the CPU, and can be differentiated once. The module can be copied and pickled, so
    ``torch.save(module, path)`` keeps all of it, and ``torch.load(path, weights_only=False)`` gives it back.

    Parameters
    ----------
    program
        The circuit. Its parameters become the module's.
    params
        The values at which the parameters start, by name. Any that is left out starts as declared.
    method
        exact (the default) or knit.
    {options}
    **options
        The rarer keywords of `qknit.compile`: ``minimize``, ``light_cone``, ``effort``, ``cluster``, ``executor`` and
        ``force``.

    Attributes
    ----------
    params : torch.nn.ParameterDict
        The program's parameters by name, in torch's default precision.
    plan : qknit.Plan
        What computes the values.

    Raises
    ------
    InputError
        If an option is wrong or unknown, or there is no observable.

    Examples
    --------
    >>> import qknit, torch
    >>> from qknit.interop.torch import Module
    >>> layer = Module(qknit.parse("qubits q[1]; input x; param t = 0.5; ry(t * x) q"), observe="Z0")
    >>> values = layer(torch.tensor([[1.0], [2.0]]))
    >>> values.shape
    torch.Size([2, 1])
    >>> values[0, 0].backward()
    >>> round(layer.params["t"].grad.item(), 4)
    -0.4794
    """

    def __init__(
        self,
        program: qknit.Program,
        params: Params = None,
        *,
        observe: Observe = None,
        method: ExactMethodName | None = None,
        blocks: int | None = None,
        max_qubits: int | None = None,
        seed: int = 0,
        dtype: Dtype = None,
        memory: Memory = None,
        threads: int | None = None,
        **options: Any,
    ):
        plan_options = options_to_pass_on(locals(), PLAN_KEYWORDS)
        super().__init__()
        self.plan = compile_observables(program, plan_options)
        self._input_names = list(program.inputs)

        initial_values = bind_params(program, params, plan_options.get("seed", 0))
        tensors = []
        for name, array in params_by_name(program, initial_values).items():
            tensors.append((name, torch.tensor(array, dtype=torch.get_default_dtype())))
        self.params = torch.nn.ParameterDict(tensors)  # from a list, because it would sort a dictionary's names

    def forward(self, inputs: torch.Tensor | None = None) -> torch.Tensor:
        """Compute the observables' values. Calling the module calls this.

        Parameters
        ----------
        inputs
            Rows whose columns fill the program's inputs in order of declaration; None if it has none.

        Returns
        -------
        torch.Tensor
            Of shape (rows, observables), in the precision and on the device of the inputs.
        """
        call = _PlanCall(self.plan, list(self.params), self._input_names)
        return _PlanValues.apply(call, inputs, *self.params.values())

    def extra_repr(self) -> str:
        """What torch shows between the brackets of the module's repr."""
        return repr(self.plan)


class _PlanCall(NamedTuple):
    """The arguments of `_PlanValues` that are not tensors."""

    plan: qknit.Plan
    param_names: list[str]  # of the tensors that follow the inputs
    input_names: list[str]  # in the order of the columns that they fill


class _PlanValues(torch.autograd.Function):  # type: ignore[misc]
    """A plan as one step of torch's automatic differentiation."""

    @staticmethod
    def forward(context: Any, call: _PlanCall, inputs: torch.Tensor | None, *params: torch.Tensor) -> torch.Tensor:
        """The values. What `backward` needs is left on the context."""
        param_arrays = {name: _as_numpy(tensor) for name, tensor in zip(call.param_names, params, strict=True)}
        rows = None if inputs is None else _as_numpy(inputs)
        values, pullback = call.plan.vjp(param_arrays, rows)

        context.call = call
        context.pullback = pullback
        context.inputs = inputs
        context.params = params
        return torch.as_tensor(values).to(_first_float_tensor([inputs, *params]))

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """A gradient for each argument of `forward`, or None where there is none."""
        gradients = context.pullback(_as_numpy(cotangent))

        by_inputs = None
        _, inputs_need_gradient, *_ = context.needs_input_grad
        if inputs_need_gradient:
            rows = len(cotangent)
            columns = [torch.as_tensor(gradients[name]).reshape(rows, -1) for name in context.call.input_names]
            by_inputs = torch.cat(columns, dim=1).reshape(context.inputs.shape).to(context.inputs)

        by_params = []
        for name, tensor in zip(context.call.param_names, context.params, strict=True):
            by_params.append(torch.as_tensor(gradients[name]).to(tensor))
        return None, by_inputs, *by_params


def _first_float_tensor(tensors: list[torch.Tensor | None]) -> torch.Tensor:
    """The tensor whose precision and device the values get. Without one, they get torch's defaults."""
    for tensor in tensors:
        if tensor is not None and tensor.is_floating_point():
            return tensor
    return torch.empty(0)


def _as_numpy(tensor: torch.Tensor) -> Array:
    array: Array = tensor.detach().cpu().double().numpy()
    return array
