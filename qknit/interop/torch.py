"""PyTorch: a program as a module.

torch does not trace the contraction. It calls qknit's kernel as a black box, and is given qknit's reverse pass as that
box's derivative. Only where that derivative is to be differentiated again does torch contract the network itself.
"""

from __future__ import annotations  # so that the API reference can be built without torch

from math import prod
from typing import Any, NamedTuple

import qknit
from qknit.api.argument_types import Circuit, Dtype, Memory, Observe
from qknit.api.hosts import as_program
from qknit.api.keywords import describes_options
from qknit.circuit.bindings import Params, bind_params, params_by_name
from qknit.engine.arrays import Array
from qknit.errors import InputError, require
from qknit.interop.options import PLAN_KEYWORDS, compile_observables, options_to_pass_on
from qknit.methods.table import ExactMethodName
from qknit.random_streams import SEED_LIMIT
from qknit.wording import counted

require("torch", "torch", "qknit.interop.torch")

import torch  # noqa: E402

__all__ = ["Module"]

_ATTRIBUTES_OF_A_DICT = frozenset(dir(torch.nn.ParameterDict()))


@describes_options
class Module(torch.nn.Module):  # type: ignore[misc]
    """A program as a layer, from rows of inputs to the observables' values.

    The work is done on the CPU. Higher derivatives are slower than the first. The module can be copied and pickled, so
    ``torch.save(module, path)`` keeps all of it, and ``torch.load(path, weights_only=False)`` gives it back.

    Parameters
    ----------
    program
        The circuit. Its parameters become the module's.
    params
        The values at which the parameters start, by name. Any that is left out starts as declared.
    method
        exact (the default) or knit.
    seed
        Of the parameters that are drawn. By default it comes from torch's generator, which ``torch.manual_seed``
        settles.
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
        program: Circuit,
        params: Params = None,
        *,
        observe: Observe = None,
        method: ExactMethodName | None = None,
        blocks: int | None = None,
        max_qubits: int | None = None,
        seed: int | None = None,
        dtype: Dtype = None,
        memory: Memory = None,
        threads: int | None = None,
        **options: Any,
    ):
        plan_options = options_to_pass_on(locals(), PLAN_KEYWORDS)
        super().__init__()
        program = as_program(program)
        self.plan = compile_observables(program, plan_options)
        self._input_shapes = program.inputs

        if seed is None:
            seed = int(torch.randint(SEED_LIMIT, ()))
        initial_values = bind_params(program, params, seed)
        tensors = []
        for name, array in params_by_name(program, initial_values).items():
            tensors.append((name, torch.tensor(array, dtype=torch.get_default_dtype())))
        self.params = _Parameters(tensors)  # from a list, because it would sort a dictionary's names

    def forward(self, inputs: torch.Tensor | None = None) -> torch.Tensor:
        """Compute the observables' values. Calling the module calls this.

        Parameters
        ----------
        inputs
            Rows whose columns fill the program's inputs in order of declaration; None if it has none. Any axes before
            a row's are a batch, as for ``torch.nn.Linear``.

        Returns
        -------
        torch.Tensor
            Of shape (batch…, observables), in the precision and on the device of the inputs.
            A lone row is a batch of 1.
        """
        call = _PlanCall(self.plan, list(self.params), list(self._input_shapes))
        if inputs is None:
            return _PlanValues.apply(call, None, *self.params.values())

        batch_shape = self._batch_shape(tuple(inputs.shape))
        output_shape = (*batch_shape, len(self.plan.observables))
        if not inputs.numel():
            return _first_float_tensor([inputs, *self.params.values()]).new_zeros(output_shape)
        rows = inputs.reshape(prod(batch_shape), -1)
        return _PlanValues.apply(call, rows, *self.params.values()).reshape(output_shape)

    def _batch_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The axes before a row's. A row is flat, or has the shape of the only input."""
        input_shapes = list(self._input_shapes.values())
        row_size = sum(map(prod, input_shapes))
        row_shapes: list[tuple[int, ...]] = [(row_size,)]
        if len(input_shapes) == 1 and len(input_shapes[0]) > 1:
            row_shapes.insert(0, input_shapes[0])
        for row_shape in row_shapes:
            if shape[-len(row_shape) :] == row_shape:
                return shape[: -len(row_shape)] or (1,)

        # Failing that, each row may be an image that is flattened, or a bare number.
        if shape and prod(shape[1:]) == row_size:
            return shape[:1]
        if row_size == 1:
            return shape or (1,)
        raise InputError(f"the inputs have the shape {shape}, but a row has {counted(row_size, 'number')}.")

    def extra_repr(self) -> str:
        """What torch shows between the brackets of the module's repr."""
        return repr(self.plan)


class _Parameters(torch.nn.ParameterDict):  # type: ignore[misc]
    """A ParameterDict keeps each entry as an attribute, and so cannot hold one named ``values`` or ``training``."""

    def _key_to_attr(self, key: str) -> str:
        is_taken = key in _ATTRIBUTES_OF_A_DICT or "." in key
        return f"({key.replace('.', '·')})" if is_taken else key  # no parameter's own name has brackets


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
        context.save_for_backward(inputs, *params)
        return torch.as_tensor(values).to(_first_float_tensor([inputs, *params]))

    @staticmethod
    def backward(context: Any, cotangent: torch.Tensor) -> tuple[torch.Tensor | None, ...]:
        """A gradient for each argument of `forward`, or None where there is none."""
        if torch.is_grad_enabled():  # as under create_graph=True
            return None, *_traced_gradients(context, cotangent)
        gradients = context.pullback(_as_numpy(cotangent))
        inputs, *params = context.saved_tensors

        by_inputs = None
        _, inputs_need_gradient, *_ = context.needs_input_grad
        if inputs_need_gradient:
            rows = len(cotangent)
            columns = [torch.as_tensor(gradients[name]).reshape(rows, -1) for name in context.call.input_names]
            by_inputs = torch.cat(columns, dim=1).reshape(inputs.shape).to(inputs)

        by_params = []
        for name, tensor in zip(context.call.param_names, params, strict=True):
            by_params.append(torch.as_tensor(gradients[name]).to(tensor))
        return None, by_inputs, *by_params


def _traced_gradients(context: Any, cotangent: torch.Tensor) -> list[torch.Tensor | None]:
    """The gradients by the inputs and parameters, from a contraction in torch, so that they have derivatives too."""
    # A view is a new node. Without it, an input that is made from a parameter would pass its gradient on a second time.
    arguments = [tensor if tensor is None else tensor.view_as(tensor) for tensor in context.saved_tensors]
    inputs, *params = [tensor if tensor is None else tensor.double() for tensor in arguments]
    values = context.call.plan(dict(zip(context.call.param_names, params, strict=True)), inputs)

    wanted = [tensor for tensor in arguments if tensor is not None and tensor.requires_grad]
    if not values.requires_grad:  # nothing that varies is in the light cone
        return [None] * len(arguments)
    gradients = iter(
        torch.autograd.grad(values, wanted, cotangent.to(values), create_graph=True, materialize_grads=True)
    )
    return [next(gradients) if tensor is not None and tensor.requires_grad else None for tensor in arguments]


def _first_float_tensor(tensors: list[torch.Tensor | None]) -> torch.Tensor:
    """The tensor whose precision and device the values get. Without one, they get torch's defaults."""
    for tensor in tensors:
        if tensor is not None and tensor.is_floating_point():
            return tensor
    return torch.empty(0)


def _as_numpy(tensor: torch.Tensor) -> Array:
    array: Array = tensor.detach().cpu().double().numpy()
    return array
