"""What a run is asked for, checked against the program."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from qknit.checks import whole_number, wrong_value
from qknit.circuit.observables import Observable
from qknit.circuit.program import Program
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError
from qknit.formats.observables import read_observables
from qknit.methods.measured_bits import BitLayout, note_other_bits
from qknit.simulation.counts import bit_strings
from qknit.wording import counted, listing, option_name, option_setting

LARGEST_MARGINAL = 22  # qubits
_MOST_SAMPLES = 10**18  # a count must fit 64 bits
_LEAST_BEAM = 32


@dataclass(frozen=True)
class Request:
    """The quantities that one run is to give."""

    observables: Mapping[str, Observable]  # by the name that the result will use
    amplitudes: tuple[str, ...] = ()  # bit strings, with qubit 0 first
    marginal: tuple[int, ...] = ()  # the qubits whose joint distribution is wanted
    samples: int = 0  # how many outcomes of all qubits to draw
    top: int = 0  # how many of the likeliest outcomes to find, of the marginal's qubits or of all

    # With the option `measured`, outcomes are of the program's classical bits. `marginal` then has those bits' qubits.
    all_bits: BitLayout | None = None
    marginal_bits: tuple[int, ...] = ()  # the numbers that the user gave

    @classmethod
    def of(
        cls,
        program: Program,
        *,
        observe: Any = None,
        amplitude: Any = None,
        marginal: Any = None,
        sample: int | None = None,
        top: int | None = None,
        measured: bool | None = False,
    ) -> "Request":
        """From the user's options. The declared observables are the default only when nothing else is asked for."""
        asks_for_more = any(option is not None for option in (amplitude, marginal, sample, top))
        if observe is None and asks_for_more:
            observe = ()
        request = cls(
            observables=read_observables(program, observe),
            amplitudes=_checked_amplitudes(program, amplitude),
            samples=_checked_samples(sample),
            top=0 if top is None else whole_number("top", top),
        )

        asks_for_outcomes = any(option is not None for option in (marginal, sample, top))
        if measured and not asks_for_outcomes:
            options = listing(map(option_name, ("sample", "marginal", "top")), last="or")
            raise InputError(f"{option_name('measured')} says what outcomes are of, so it needs {options}.")
        if measured:
            return request._of_bits(BitLayout.of(program), marginal)
        qubits = _checked_marginal(marginal, program.qubits, "qubit", lists_every_outcome=top is None)
        if asks_for_outcomes:
            note_other_bits(program)
        return replace(request, marginal=qubits)

    def _of_bits(self, all_bits: BitLayout, marginal: Any) -> "Request":
        bits = _checked_marginal(marginal, len(all_bits.qubit_of_bit), "bit", lists_every_outcome=not self.top)
        qubits = all_bits.only(bits).qubits
        if bits and not qubits:
            raise InputError(f"{option_name('marginal')} has only bits that nothing is measured into; they stay 0.")
        if self.top and not bits:
            qubits = all_bits.qubits
        return replace(self, marginal=qubits, all_bits=all_bits, marginal_bits=bits)

    @property
    def is_empty(self) -> bool:
        """Whether nothing at all is asked for."""
        return not self.observables and self.only_observables

    @property
    def only_observables(self) -> bool:
        """Whether nothing but expectation values is asked for."""
        return not (self.amplitudes or self.marginal or self.samples or self.top)

    @property
    def needs_whole_state(self) -> bool:
        """Whether something is asked for that measuring fragments cannot give."""
        return bool(self.amplitudes or self.samples)

    @property
    def largest_norm(self) -> float:
        """The largest `Observable.norm` of anything that is asked for. That of a probability is 1."""
        norms = [observable.norm for observable in self.observables.values()]
        return max([*norms, float(bool(self.marginal or self.top))])

    @property
    def beam(self) -> int:
        """How many prefixes a search for the likeliest outcomes keeps."""
        return max(_LEAST_BEAM, 4 * self.top)

    def outcome_qubits(self, program_qubits: int) -> tuple[int, ...]:
        """The qubits whose probabilities are asked for."""
        if self.top and not self.marginal:
            return tuple(range(program_qubits))
        return self.marginal

    def sampled_qubits(self, program_qubits: int) -> Sequence[int]:
        """The qubits that a sample has."""
        if self.all_bits is None:
            return range(program_qubits)
        return self.all_bits.qubits

    def outcome_keys(self, outcomes: Array) -> list[str]:
        """The bit strings of a result, from outcomes with a column for each of `outcome_qubits`."""
        if self.all_bits is not None and self.marginal_bits:
            return bit_strings(self.all_bits.only(self.marginal_bits).arranged(outcomes))
        return self.sample_keys(outcomes)

    def sample_keys(self, outcomes: Array) -> list[str]:
        """Likewise, from outcomes with a column for each of `sampled_qubits`."""
        if self.all_bits is None:
            return bit_strings(outcomes)
        return bit_strings(self.all_bits.arranged(outcomes))

    def require_something(self, program: Program) -> None:
        """Refuse an empty request, and say what could be asked."""
        if not self.is_empty:
            return
        observe = option_setting("observe", "Z0")
        amplitude = option_setting("amplitude", "BITS")
        marginal = option_setting("marginal", [0, 1], typed="0,1")
        sample = option_setting("sample", 1000)
        raise InputError(
            f"{program.source}: there is nothing to compute, as the program declares no observable. Ask for one, "
            f"as in {observe}, or for {amplitude}, {marginal} or {sample}."
        )

    def to_json(self) -> dict[str, Any]:
        """The form that an exported folder stores, which is complete without the program."""
        stored = {
            "observables": {name: observable.measurable().terms for name, observable in self.observables.items()},
            "amplitudes": self.amplitudes,
            "marginal": self.marginal,
            "samples": self.samples,
            "top": self.top,
        }
        if self.all_bits is not None:
            stored["measured"] = {"qubits": self.all_bits.qubit_of_bit, "marginal": self.marginal_bits}
        return stored

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Request":
        """The request of an exported folder, which never has amplitudes or samples."""
        observables = {name: _stored_observable(terms) for name, terms in stored["observables"].items()}
        request = cls(observables, marginal=tuple(stored["marginal"]), top=int(stored["top"]))
        if "measured" not in stored:
            return request
        measured = stored["measured"]
        return replace(
            request, all_bits=BitLayout(tuple(measured["qubits"])), marginal_bits=tuple(measured["marginal"])
        )


def _stored_observable(stored_terms: Any) -> Observable:
    terms = []
    for weight, factors in stored_terms:
        pauli_term = tuple((int(qubit), str(factor)) for qubit, factor in factors)
        terms.append((float(weight), pauli_term))
    return Observable(tuple(terms))


def _checked_samples(sample: int | None) -> int:
    if sample is None:
        return 0
    samples = whole_number("sample", sample)
    if samples > _MOST_SAMPLES:
        raise LimitError(f"{option_name('sample')} is over the limit of {_MOST_SAMPLES:.0e}.")
    return samples


def _checked_amplitudes(program: Program, amplitude: Any) -> tuple[str, ...]:
    """From one bit string or several, without repeats."""
    if amplitude is None:
        return ()
    bit_strings = amplitude if isinstance(amplitude, list | tuple) else [amplitude]
    for bits in bit_strings:
        if not isinstance(bits, str) or set(bits) - {"0", "1"}:
            raise wrong_value("amplitude", bits, "a string of 0 and 1, with qubit 0 first")
        if len(bits) != program.qubits:
            raise InputError(
                f"{option_name('amplitude')} '{bits}' has {counted(len(bits), 'bit')}, "
                f"but the program has {counted(program.qubits, 'qubit')}."
            )
    return tuple(dict.fromkeys(bit_strings))


def _checked_marginal(marginal: Any, count: int, noun: str, lists_every_outcome: bool) -> tuple[int, ...]:
    """From text such as ``0,1,5``, from several numbers or from one. They number ``count`` qubits, or bits."""
    if marginal is None:
        return ()
    if isinstance(marginal, str):
        marginal = marginal.replace(",", " ").split()
    elif not hasattr(marginal, "__iter__"):
        marginal = [marginal]

    option = option_name("marginal")
    example = option_setting("marginal", [0, 1, 5], typed="0,1,5")
    numbers: list[int] = []
    for entry in marginal:
        text = str(entry)
        is_number = text.isdecimal() and len(text) < 10  # Python refuses to read a number of thousands of digits
        if not is_number or int(text) >= count:
            raise InputError(f"{option} has '{text}'; it takes {noun} numbers from 0 to {count - 1}, as in {example}.")
        if int(text) in numbers:
            raise InputError(f"{option} has {noun} {text} twice.")
        numbers.append(int(text))
        if lists_every_outcome and len(numbers) > LARGEST_MARGINAL:
            raise LimitError(
                f"a marginal is over the limit of {LARGEST_MARGINAL} {noun}s. "
                f"For more, use {option_setting('top', 'K')} or {option_setting('sample', 'N')}."
            )
    if not numbers:
        raise InputError(f"{option} has no {noun}s; it takes {noun} numbers, as in {example}.")
    return tuple(numbers)
