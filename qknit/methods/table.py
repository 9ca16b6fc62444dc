"""The one table of methods. A new method is a subclass of `Method`, and its name here."""

from importlib import import_module
from typing import TYPE_CHECKING, Literal, TypeAlias

if TYPE_CHECKING:
    from qknit.methods.base import Method

# Each method's module and class, in the order of the cost report. A module is imported on first use, so that
# `qknit --help` loads none of them and an exact run loads only its own.
METHODS = {
    "exact": ("qknit.methods.exact", "ExactMethod"),
    "knit": ("qknit.methods.exact", "KnitMethod"),
    "quasi": ("qknit.methods.shots.method", "QuasiMethod"),
    "hadamard": ("qknit.methods.shots.method", "HadamardMethod"),
    "shadows": ("qknit.methods.shadows.method", "ShadowMethod"),
}

# The same names, for type checkers and editors.
MethodName: TypeAlias = Literal["exact", "knit", "quasi", "hadamard", "shadows"]
ExactMethodName: TypeAlias = Literal["exact", "knit"]
DeviceMethodName: TypeAlias = Literal["quasi", "hadamard", "shadows"]

DEFAULT_METHOD: ExactMethodName = "exact"
DEFAULT_DEVICE_METHOD: DeviceMethodName = "quasi"  # when shots, an error to aim for or a device is given


def method_named(name: str) -> "type[Method]":
    """The class of a method in the table."""
    module, class_name = METHODS[name]
    method: type[Method] = getattr(import_module(module), class_name)
    return method
