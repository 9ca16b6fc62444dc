"""`Shadow`: snapshots of each fragment, from which any observable can be estimated afterwards."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from qknit.api.keywords import checked_options
from qknit.checks import whole_number
from qknit.circuit.observables import ObservableSums, pauli_code_table
from qknit.circuit.program import Program, Register
from qknit.devices.builtin import BuiltinSampler
from qknit.engine.arrays import Array
from qknit.errors import InputError, LimitError
from qknit.formats.archive import Archive, damaged, read_archive, write_archive
from qknit.formats.files import PathLike
from qknit.formats.loading import stored_program
from qknit.formats.qk_writer import write_qk
from qknit.methods.recombine import Knitter
from qknit.methods.request import Request
from qknit.methods.result import Result, by_key
from qknit.methods.shadows.channels import Channels, SnapshotConfig, Snapshots, completed
from qknit.methods.shadows.recombine import Recombiner
from qknit.methods.shots.answers import outcome_letters, outcome_table
from qknit.numerals import bytes_text, count_text
from qknit.simulation.counts import bit_strings
from qknit.simulation.resources import resources_of
from qknit.simulation.settings import Settings
from qknit.wording import counted, listing

_SHOTS_AT_ONCE = 1 << 18
_BYTES_PER_ENTRY = 24  # of one column of one snapshot, while estimating


class Shadow:
    """Get one from `qknit.shadows`, `Shadow.load` or `Shadow.from_pennylane`."""

    def __init__(
        self, channels: Channels, form: SnapshotConfig | None, settings: Settings, snapshots: Sequence[Snapshots] = ()
    ):
        self._channels, self._form, self._settings = channels, form, settings  # imported snapshots have no form
        self._simulator, self._knitter = BuiltinSampler(settings), Knitter(settings)
        empty = (np.empty((0, len(channel.wires)), np.uint8) for channel in channels.channels)
        self._hold(snapshots or [Snapshots(own, own) for own in empty])

    def _hold(self, snapshots: Sequence[Snapshots]) -> None:
        self._snapshots = list(snapshots)
        self._recombiner = Recombiner(
            self._channels, self._snapshots, self._knitter, (self._form or SnapshotConfig()).seed
        )

    @property
    def shots(self) -> int:
        """The number of snapshots, over all fragments."""
        return sum(len(own.bits) for own in self._snapshots)

    def extend(self, shots: int, *, device: Any = None) -> "Shadow":
        """Take more snapshots. They continue the random stream, so two collections equal one of their total."""
        if self._form is None:
            raise InputError("these snapshots were brought in from elsewhere, so there is no circuit to take more of.")
        total = self.shots + whole_number("shots", shots)
        check_shots(self._channels, total, self._settings)
        device = checked_options({"device": device}).get("device") or self._simulator
        parts = [[own] for own in self._snapshots]
        for before in range(self.shots, total, _SHOTS_AT_ONCE):
            plans = self._channels.planned(self._form, before, min(total, before + _SHOTS_AT_ONCE))
            for (at, _, known), counts in zip(plans, device.run([circuits for _, circuits, _ in plans]), strict=True):
                parts[at].append(completed(known, counts.bits))
        self._hold([Snapshots(*map(np.concatenate, zip(*own, strict=True))) for own in parts])
        return self

    def estimate(
        self,
        observe: str | Sequence[str] | None = None,
        *,
        estimator: str = "mean",
        marginal: Any = None,
        top: int | None = None,
    ) -> Result:
        """Values with standard errors. ``estimator`` is "mean", "median" (of means) or "likelihood"."""
        program = self._channels.program
        request = Request.of(program, observe=observe, marginal=marginal, top=top)
        request.require_something(program)
        return self.answer(request, checked_options({"estimator": estimator}).get("estimator", "mean"))

    def answer(self, request: Request, estimator: str) -> Result:
        width, sums = self._channels.program.qubits, ObservableSums(request.observables)
        sections: dict[str, Any] = {}
        if sums.names:
            letters = pauli_code_table(sums.products, width)[sums.members]
            values, errors, unobserved = self._recombiner(sums.owners, sums.weights, letters, estimator)
            sections |= {
                "values": by_key(sums.names, values[None], False),
                "errors": by_key(sums.names, errors[None], False),
            }
            sections["unobserved"] = {
                name: count for name, count in zip(sums.names, unobserved.tolist(), strict=True) if count
            }
        if qubits := request.outcome_qubits(width):

            def estimate(bits: Array) -> tuple[Array, Array]:
                found = self._recombiner(
                    np.arange(len(bits)), np.ones(len(bits)), outcome_letters(bits, qubits, width), estimator
                )
                blind = zip(bit_strings(bits), found.unobserved.tolist(), strict=True)
                sections["blind"] = {key: count for key, count in blind if count}
                return found.values[None], found.errors[None]

            bits, values, errors = outcome_table(request, width, estimate)
            keys, blind = bit_strings(bits), sections.pop("blind")
            sections |= {
                "probabilities": by_key(keys, values, False),
                "probability_errors": by_key(keys, errors, False),
            }
            sections["unobserved"] = sections.get("unobserved", {}) | {key: blind[key] for key in keys if key in blind}
        if sections.get("unobserved"):
            message = "these rest on Pauli strings that were never observed, which count as 0: %s. Take more shots"
            logging.getLogger("qknit").warning(message, listing(sections["unobserved"], 5))
        return Result(**sections, shots=self.shots)

    def save(self, path: PathLike) -> None:
        arrays = {}
        for at, (recipes, bits) in enumerate(self._snapshots):  # three bits for each column of each snapshot
            arrays[f"fragment/{at}"] = np.packbits(np.array([recipes.T >> 1, recipes.T & 1, bits.T]), axis=2)
        details = {"form": self._form and form_to_json(self._form), "shots": [len(own.bits) for own in self._snapshots]}
        write_archive(path, Archive("shadow", write_qk(self._channels.program), details, arrays))

    @classmethod
    def load(cls, path: PathLike, *, memory: int | str | None = None, threads: int | None = None) -> "Shadow":
        _, text, details, arrays = read_archive(path, "shadow")
        channels, snapshots = Channels(stored_program(path, text)), []
        with damaged(path, "shadow"):
            for at, (channel, shots) in enumerate(zip(channels.channels, details["shots"], strict=True)):
                planes = arrays[f"fragment/{at}"].reshape(3, len(channel.wires), -(-whole_number("shots", shots) // 8))
                high, low, bits = np.unpackbits(planes, axis=2, count=shots).transpose(0, 2, 1)
                if not (high | low).all():
                    raise ValueError("a snapshot has no basis")
                snapshots.append(Snapshots(2 * high + low, bits))
            form = details["form"] and stored_form(details["form"])
        return cls(channels, form, Settings(resources_of("complex128", memory, threads)), snapshots)

    @classmethod
    def from_pennylane(cls, bits: Any, recipes: Any) -> "Shadow":
        """From the two arrays of ``qml.classical_shadow``, each of shape (snapshots, qubits)."""
        bits, recipes = np.asarray(bits), np.asarray(recipes)
        if bits.ndim != 2 or bits.shape != recipes.shape or not bits.size:
            raise InputError(
                f"bits and recipes must both have shape (snapshots, qubits), but have {bits.shape} and {recipes.shape}."
            )
        for name, array, allowed in (("bits", bits, (0, 1)), ("recipes", recipes, (0, 1, 2))):
            if len(wrong := np.argwhere(~np.isin(array, allowed))):
                raise InputError(
                    f"{name}{wrong[0].tolist()} is {array[tuple(wrong[0])]}; expected {listing(allowed, last='or')}."
                )
        program = Program((Register("q", range(bits.shape[1])),), (), source="<snapshots>")
        snapshots = [Snapshots(recipes.astype(np.uint8) + 1, bits.astype(np.uint8))]
        return cls(Channels(program), None, Settings(resources_of()), snapshots)

    def __repr__(self) -> str:
        sizes = f"{counted(self.shots, 'snapshot')} of {counted(len(self._snapshots), 'fragment')}"
        return f"<Shadow of {self._channels.program.source}: {sizes}>"


def form_to_json(form: SnapshotConfig) -> dict[str, Any]:
    return {"seed": form.seed, "ancillas": form.ancillas, "fixed_cuts": form.fixed_cuts}


def stored_form(stored: Any) -> SnapshotConfig:
    return SnapshotConfig(
        whole_number("seed", stored["seed"], least=0), bool(stored["ancillas"]), bool(stored["fixed_cuts"])
    )


def check_shots(channels: Channels, shots: int, settings: Settings) -> None:
    count = len(channels.channels)
    if shots < count:
        raise InputError(f"{counted(shots, 'shot')} cannot cover {count} fragments; each needs at least one snapshot.")
    size = _BYTES_PER_ENTRY * shots * sum(len(channel.wires) for channel in channels.channels) // count
    if size > settings.resources.memory:
        raise LimitError(
            f"{count_text(shots)} snapshots would take {bytes_text(size)}, over the memory limit of "
            f"{bytes_text(settings.resources.memory)}. Take fewer, or raise --memory."
        )
