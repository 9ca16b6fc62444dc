"""Keywords settled into a setup: the program as it is cut, the request, and every default."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from qknit.api.config import RunOptions, check_keywords, checked_program
from qknit.api.cut import cut_to_fit
from qknit.circuit.bindings import Bindings, bind
from qknit.circuit.program import Program
from qknit.devices.interface import Device
from qknit.engine.paths.cache import PathCache
from qknit.errors import InputError, choice, real_number, whole_number
from qknit.formats.archive import damaged
from qknit.methods.request import Request
from qknit.simulation.settings import EXACT_METHODS, METHODS, Settings, installed_memory, resources_of

_REQUEST = ("observe", "amplitude", "marginal", "sample", "top")
_CALLS_OF_A_PLAN, _ROWS_OF_A_CALL = 200, 64  # what a compiled plan is assumed to serve


class ShotConfig(NamedTuple):
    """The options of the methods that take shots."""

    shots: int | None = None  # for each row of inputs
    epsilon: float | None = None
    pilot: bool = False
    device: Any = None
    estimator: str = "mean"
    ancillas: bool = False
    fixed_cuts: bool = False

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> "ShotConfig":
        own = cls(**{name: given[name] for name in cls._fields if given.get(name) is not None})
        if own.shots is not None and own.epsilon is not None:
            raise InputError("give shots or epsilon, not both: epsilon chooses the shots.")
        if own.device is not None and not isinstance(own.device, Device):
            raise InputError(
                "device must be a qknit device. Wrap a Qiskit sampler as qknit.interop.qiskit.Device(sampler)."
            )
        return own._replace(
            shots=None if own.shots is None else whole_number("shots", own.shots),
            epsilon=None
            if own.epsilon is None
            else real_number("epsilon", own.epsilon, "a number above 0", lambda x: x > 1e-100),
            estimator=choice("estimator", own.estimator, ("mean", "median", "likelihood")),
        )

    @property
    def target(self) -> float:
        return self.epsilon or 0.01


class Task(NamedTuple):
    """A program and what is asked of it, with every option settled."""

    program: Program
    request: Request
    settings: Settings
    seed: int
    measuring: ShotConfig

    @classmethod
    def of(cls, program: Program, options: Mapping[str, Any], known: type) -> "Task":
        check_keywords(options, list(known.__annotations__))
        given = {name: value for name, value in options.items() if value is not None}
        program = checked_program(program)
        if "blocks" in given and "max_qubits" in given:
            raise InputError("give blocks or max_qubits, not both: max_qubits chooses the cuts.")
        if "max_qubits" not in given and (
            stray := [name for name in ("minimize", "light_cone", "effort") if given.get(name)]
        ):
            raise InputError(f"{stray[0]} steers the search for cuts, so it needs max_qubits.")
        if "blocks" in given:
            program = program.in_blocks_of(whole_number("blocks", given["blocks"]))
        if any(name in given for name in ("shots", "device")) or ("epsilon" in given and known is RunOptions):
            given.setdefault("method", "quasi")
        store, workload = PathCache(), dict[str, Any]()
        if program.compiled:
            with damaged(program.source, ".qkz"):
                stored: Any = program.compiled
                defaults = {**stored["options"], "memory": min(stored["options"]["memory"], installed_memory())}
                if any(name in given for name in _REQUEST):
                    defaults = {name: value for name, value in defaults.items() if name not in _REQUEST}
                given = defaults | given
                store = PathCache(dict(stored["orders"]))
                workload = {
                    name: kind(stored[name]) for name, kind in (("batched", bool), ("runs", float), ("calls", float))
                }
        settings = Settings(
            choice("method", given.get("method", "exact"), METHODS),
            resources_of(
                given.get("dtype", "complex128"),
                given.get("memory"),
                given.get("threads"),
                given.get("cluster", given.get("executor")),
            ),
            bool(given.get("force")),
            store=store,
            **workload,
        )
        request = Request.of(program, *(given.get(name) for name in _REQUEST))
        if "max_qubits" in given:
            program = cut_to_fit(program, given["max_qubits"], given)
        return cls(
            program, request, settings, whole_number("seed", given.get("seed", 0), least=0), ShotConfig.of(given)
        )

    def check_runnable(self) -> None:
        self.request.require_something(self.program)
        method, measuring = self.settings.method, self.measuring
        if method in EXACT_METHODS and (measuring.shots or measuring.epsilon or measuring.device):
            raise InputError(f"method {method} takes no shots; leave them out, or use quasi, hadamard or shadows.")
        if method != "shadows" and (measuring.ancillas or measuring.fixed_cuts or measuring.estimator != "mean"):
            raise InputError(f"estimator, ancillas and fixed_cuts belong to method shadows, not to {method}.")

    def bind(self, options: Mapping[str, Any]) -> Bindings:
        return bind(self.program, options.get("params"), options.get("inputs"), self.seed, options.get("rows"))

    def for_one_call(self, rows: int) -> "Task":
        if self.program.compiled:  # its orders were chosen for its own workload
            return self
        return self._replace(settings=replace(self.settings, batched=rows >= 4, runs=rows))

    def for_many_calls(self) -> "Task":
        if self.program.compiled or not self.program.variables:
            return self
        batched = bool(self.program.inputs)
        runs = _CALLS_OF_A_PLAN * (_ROWS_OF_A_CALL if batched else 1)
        return self._replace(settings=replace(self.settings, batched=batched, runs=runs, calls=_CALLS_OF_A_PLAN))
