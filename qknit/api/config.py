"""The keywords that each public function takes."""

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict

from qknit.circuit.bindings import Inputs, Params
from qknit.circuit.program import Program
from qknit.errors import InputError, listing, suggestion


class FinderOptions(TypedDict, total=False):
    minimize: str | None
    light_cone: bool
    effort: float | None


class CutOptions(FinderOptions, total=False):
    observe: str | Sequence[str] | None
    method: str | None
    params: Params
    inputs: Inputs
    seed: int | None


class CommonOptions(FinderOptions, total=False):
    observe: str | Sequence[str] | None
    blocks: int | None
    max_qubits: int | None
    seed: int | None
    dtype: Any
    memory: int | str | None
    threads: int | None
    force: bool
    cluster: Any
    executor: Any  # another name for cluster


class PlanOptions(CommonOptions, total=False):
    method: str | None


class ShotOptions(TypedDict, total=False):
    shots: int | None
    epsilon: float | None
    pilot: bool
    device: Any
    estimator: str | None
    ancillas: bool
    fixed_cuts: bool


class RunOptions(PlanOptions, ShotOptions, total=False):
    amplitude: str | Sequence[str] | None
    marginal: str | Sequence[int] | None
    sample: int | None
    top: int | None
    params: Params
    inputs: Inputs
    rows: int | None


class ValueOptions(CommonOptions, total=False):
    params: Params
    inputs: Inputs


class ShadowOptions(ValueOptions, total=False):
    device: Any
    ancillas: bool
    fixed_cuts: bool


class CostOptions(RunOptions, total=False):
    terms: int | None
    delta: float | None


def checked_program(program: object) -> Program:
    if not isinstance(program, Program):
        raise InputError(
            f"expected a Program, but this is {type(program).__name__}. Get one from qknit.load or qknit.parse."
        )
    return program


def check_keywords(options: Mapping[str, Any], known: Sequence[str]) -> None:
    for name in options:
        if name not in known:
            raise InputError(
                f"there is no option '{name}' here; there are {listing(known, 30)}.{suggestion(name, known)}"
            )
