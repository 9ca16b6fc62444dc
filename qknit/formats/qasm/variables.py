"""The classical variables of OpenQASM 3. Their values are followed while the program is read, as its loops are."""

from collections.abc import Sequence
from math import prod

import numpy as np
from lark import Token

from qknit.circuit.expressions import Expr
from qknit.errors import LimitError
from qknit.formats import limits
from qknit.formats.qasm.classical import ClassicalType, plain
from qknit.formats.qasm.expressions import QasmExpressions
from qknit.formats.reading.source import SyntaxNode, first_token
from qknit.formats.reading.values import Bits, FixedWidth, Meaning, Unknown, Value, describe, shape_of

_NOT_ASSIGNED = Unknown("has no value yet")
_DURATION = Unknown("is a duration, which qknit leaves out with the delays")


class ClassicalVariables:
    """Declares and assigns. The values are in the context's scopes, and their types are here."""

    def __init__(self, expressions: QasmExpressions):
        self._expressions = expressions
        self._context = expressions.context
        # By the id of a scope and a name in it, since an inner name may hide an outer one. None for a constant.
        self._types: dict[tuple[int, str], ClassicalType | None] = {}

    def declare(self, name: Token, its_type: ClassicalType, initial: SyntaxNode | None, is_constant: bool) -> None:
        """``const int n = 4;`` or ``float x;``"""
        self._check_new_name(name)
        if initial is None and is_constant:
            raise self._context.error(name, f"the constant '{name}' needs its value here.")
        value = _NOT_ASSIGNED if initial is None else self._stored(initial, its_type)
        self._add(name, value, None if is_constant else its_type)

    def declare_array(
        self, name: Token, its_type: ClassicalType, sizes: Sequence[SyntaxNode], initial: SyntaxNode | None
    ) -> None:
        """``array[float[64], 2, 3] a = {{1, 2, 3}, {4, 5, 6}};``. Without values, its entries start as 0."""
        self._check_new_name(name)
        shape = tuple(self._expressions.integer(size, "an array's size", least=1) for size in sizes)
        if prod(shape) > limits.ARRAY_ENTRIES or len(shape) > limits.DIMENSIONS:
            limit = f"{limits.ARRAY_ENTRIES:,} numbers in {limits.DIMENSIONS} dimensions"
            raise self._context.error(name, f"this array is over the limit of {limit}.", LimitError)
        if initial is None:
            self._add(name, self._expressions.cast(name, np.zeros(shape, object), its_type), its_type)
        else:
            self._add(name, self._stored(initial, its_type, shape), its_type)

    def declare_duration(self, name: Token) -> None:
        """``duration d = 20ns;`` or ``stretch s;``"""
        self._check_new_name(name)
        self._add(name, _DURATION, None)

    def declare_loop_variable(self, name: Token, its_type: ClassicalType | None) -> None:
        """Inside a turn of its loop. It can be assigned to only if it has a type."""
        self._types[id(self._context.local_names), name] = its_type

    def assign(self, target: SyntaxNode, sign: Token, expression: SyntaxNode) -> None:
        """``a = 1;``, ``a += 1;`` or ``a[2] = 1;``"""
        name = first_token(target)
        old = self._context.lookup(name)
        scope = next((names for names in self._context.scope.maps if name in names), {})
        its_type = ClassicalType("bit", old.size) if isinstance(old, Bits) else self._types.get((id(scope), name))
        if its_type is None:
            raise self._context.error(name, f"'{name}' is not a classical variable, so it cannot be assigned to.")

        if isinstance(target, Token) and old is _NOT_ASSIGNED and sign == "=":
            new = self._stored(expression, its_type)
        elif isinstance(target, Token):
            new = self._new_value(self._expressions.value(target), sign, expression, its_type)
        else:
            old_part = self._expressions.value(target)
            type_of_part = its_type
            if not isinstance(old, np.ndarray):
                type_of_part = ClassicalType("bit", self._as_bits(name, old_part).width)
            new_part = self._new_value(old_part, sign, expression, type_of_part)
            new = self._with_part(name, target.children[1], new_part, its_type)

        if isinstance(old, Bits):
            scope[name] = old._replace(known=self._as_bits(expression, new).bits)
        else:
            scope[name] = new

    def _new_value(self, old: Value, sign: Token, expression: SyntaxNode, its_type: ClassicalType) -> Value:
        """What a variable or a part of one becomes, by ``=`` or by ``+=`` and its like."""
        if sign == "=":
            return self._stored(expression, its_type, shape_of(old))
        with self._expressions.warning_of_remainders(its_type.is_real):
            combined = self._expressions.combine(sign, sign[:-1], old, self._expressions.value(expression))
        return self._expressions.cast(expression, combined, its_type)

    def _with_part(self, name: Token, subscript: SyntaxNode, part: Value, whole_type: ClassicalType) -> Value:
        """A variable's value, with some entries or bits replaced."""
        whole = self._expressions.value(name)
        if isinstance(whole, np.ndarray):
            chosen = self._expressions.subscript(subscript, name, len(whole))
            whole[chosen if isinstance(chosen, int) else list(chosen)] = part  # no other variable shares the array
            return whole

        old = self._as_bits(name, whole)
        width = old.width
        bits = old.bits
        places = self._expressions.subscript(subscript, name, width)
        new_bits = self._as_bits(name, part).bits
        for position, place in enumerate([places] if isinstance(places, int) else places):
            new_bit = (new_bits >> position) & 1
            bits &= ~(1 << place)
            bits |= new_bit << place
        return self._expressions.cast(name, FixedWidth.of("bit", width, bits), whole_type)

    def _as_bits(self, where: SyntaxNode, value: Value) -> FixedWidth:
        if not isinstance(value, FixedWidth):
            raise self._context.error(where, "only a variable with a width, such as a uint[8], has bits to set.")
        return value

    def _stored(self, expression: SyntaxNode, its_type: ClassicalType, shape: tuple[int, ...] = ()) -> Value:
        """An expression's value as a variable of this type holds it."""
        with self._expressions.warning_of_remainders(its_type.is_real):
            value = self._expressions.value(expression)
        if shape_of(value) != shape:
            wanted = f"the shape {list(shape)}" if shape else "one value"
            raise self._context.error(expression, f"this needs {wanted}, but is {describe(value)}.")
        stored = self._expressions.cast(expression, value, its_type)
        are_integers = isinstance(plain(value), int) and isinstance(plain(stored), int)
        if are_integers and its_type.kind != "bool" and plain(value) != plain(stored):
            self._expressions.warn(expression, f"{value} does not fit the type {its_type}, and becomes {stored}")
        if its_type.kind == "angle" and isinstance(value, Expr):
            self._expressions.warn(expression, "this angle depends on an input, and is not rounded or taken modulo 2π")
        return stored

    def _check_new_name(self, name: Token) -> None:
        """Inside braces, a name may hide an outer one."""
        if self._context.at_top_level or name in self._context.local_names:
            self._context.check_new_name(name)
        self._context.check_not_reserved(name)

    def _add(self, name: Token, meaning: Meaning, its_type: ClassicalType | None) -> None:
        self._context.local_names[name] = meaning
        self._types[id(self._context.local_names), name] = its_type
