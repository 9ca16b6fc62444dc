"""Checks of single values that users give. Most return the value, or raise an error that names the option."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from math import isfinite
from typing import Any

from qknit.errors import InputError
from qknit.wording import listing, option_name, suggestion


def wrong_value(option: str, value: object, takes: str, hint: str = "") -> InputError:
    """The error for an option whose value is not what it ``takes``."""
    return InputError(f"{option_name(option)} is {value!r}; it takes {takes}.{hint}")


def choice(option: str, value: object, accepted: Iterable[str]) -> str:
    """The value of an option that takes one of a few words."""
    words = list(accepted)
    if value not in words:
        raise wrong_value(option, value, listing(words, last="or"), suggestion(str(value), words))
    return str(value)


def real_number(option: str, value: Any, takes: str, allowed: Callable[[float], bool]) -> float:
    """The value as a finite float for which ``allowed`` holds. ``takes`` says that condition in words."""
    with suppress(TypeError, ValueError, OverflowError):
        number = float(value)
        if isfinite(number) and allowed(number):
            return number
    raise wrong_value(option, value, takes)


def whole_number(option: str, value: object, least: int = 1) -> int:
    """The value of an option that counts something."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise wrong_value(option, value, f"a whole number from {least} up")
    return int(value.__index__())


def is_from(value: object, module: str) -> bool:
    """Whether the value's class, or one of its bases, is defined in this module or below it. Nothing is imported."""
    # The classes that Qiskit makes for its gates without angles have no module.
    return any((base.__module__ or "").startswith(module) for base in type(value).__mro__)
