"""What a run is asked for, checked against the program."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.errors import InputError, LimitError, counted, whole_number
from qknit.formats.qk_values import read_observables

LARGEST_MARGINAL = 22  # qubits
_MOST_SAMPLES = 10**18


class Request(NamedTuple):
    observables: Mapping[str, Observable]
    amplitudes: tuple[str, ...] = ()
    marginal: tuple[int, ...] = ()
    samples: int = 0
    top: int = 0  # how many of the likeliest outcomes, of the marginal's qubits or of all

    @classmethod
    def of(cls, program: Program, observe: Any, amplitude: Any, marginal: Any, sample: Any, top: Any) -> "Request":
        """The declared observables are the default only when nothing else is asked for."""
        other = amplitude is not None or marginal is not None or sample is not None or top is not None
        amplitudes = (
            [] if amplitude is None else list(amplitude) if isinstance(amplitude, list | tuple) else [amplitude]
        )
        if sample is not None and whole_number("sample", sample) > _MOST_SAMPLES:
            raise LimitError(f"sample is over the limit of {_MOST_SAMPLES:.0e}.")
        return cls(
            read_observables(program, () if observe is None and other else observe),
            tuple(dict.fromkeys(_bits(program, bits) for bits in amplitudes)),
            () if marginal is None else _marginal(program, marginal, bounded=top is None),
            int(sample or 0),
            0 if top is None else whole_number("top", top),
        )

    def require_something(self, program: Program) -> None:
        if not any(self):
            raise InputError(
                f"{program.source}: there is nothing to compute, as the program declares no observable. Ask for one, "
                "as in --observe Z0, or for --amplitude BITS, --marginal 0,1 or --sample 1000."
            )

    def options(self) -> dict[str, Any]:
        """The keywords that ask for the same again."""
        return {
            "observe": list(self.observables),
            "amplitude": list(self.amplitudes),
            "marginal": list(self.marginal) or None,
            "sample": self.samples or None,
            "top": self.top or None,
        }

    def to_json(self) -> dict[str, Any]:
        """Complete without the program."""
        return {
            "observables": {name: own.terms for name, own in self.observables.items()},
            "amplitudes": self.amplitudes,
            "marginal": self.marginal,
            "samples": self.samples,
            "top": self.top,
        }

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Request":
        observables = {
            name: Observable(
                tuple((float(weight), tuple((int(q), str(f)) for q, f in factors)) for weight, factors in terms)
            )
            for name, terms in stored["observables"].items()
        }
        return cls(observables, (), tuple(stored["marginal"]), 0, int(stored["top"]))

    def outcome_qubits(self, qubits: int) -> tuple[int, ...]:
        """Those whose probabilities are asked for."""
        return self.marginal or tuple(range(qubits if self.top else 0))

    @property
    def beam(self) -> int:
        """The prefixes that a search for the likeliest outcomes keeps."""
        return max(32, 4 * self.top)


def _bits(program: Program, bits: Any) -> str:
    if not isinstance(bits, str) or set(bits) - {"0", "1"}:
        raise InputError(f"amplitude is {bits!r}; it takes a string of 0 and 1, with qubit 0 first.")
    if len(bits) != program.qubits:
        found, needed = counted(len(bits), "bit"), counted(program.qubits, "qubit")
        raise InputError(f"amplitude '{bits}' has {found}, but the program has {needed}.")
    return bits


def _marginal(program: Program, given: Any, bounded: bool) -> tuple[int, ...]:
    words = (
        given.replace(",", " ").split() if isinstance(given, str) else given if hasattr(given, "__iter__") else [given]
    )
    qubits: list[int] = []
    for word in words:
        if not (str(word).isdecimal() and len(str(word)) < 10 and int(word) < program.qubits):
            raise InputError(
                f"marginal has '{word}'; it takes qubit numbers from 0 to {program.qubits - 1}, as in 0,1,5."
            )
        if int(word) in qubits:
            raise InputError(f"marginal has qubit {word} twice.")
        qubits.append(int(word))
        if bounded and len(qubits) > LARGEST_MARGINAL:
            raise LimitError(
                f"a marginal is over the limit of {LARGEST_MARGINAL} qubits. For more, use --top K or --sample N."
            )
    if not qubits:
        raise InputError("marginal has no qubits; it takes qubit numbers, as in 0,1,5.")
    return tuple(qubits)
