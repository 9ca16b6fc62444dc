"""`cut`: a program cut to fit a device."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from qknit import progress
from qknit.api.config import CutOptions, check_keywords, checked_program
from qknit.circuit.bindings import bind, with_generic_values
from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import DIAGONAL_FACTORS, ObservableSums
from qknit.circuit.program import Program
from qknit.errors import InputError, choice, real_number, whole_number
from qknit.methods.request import Request
from qknit.simulation.settings import METHODS


def cut(program: Program, max_qubits: int, **options: Unpack[CutOptions]) -> Program:
    """The program with the cuts of least sampling overhead that leave no fragment wider than ``max_qubits``.

    Keywords are the options of ``qknit cut``. Whether the cut is proved least is ``qknit.cost(result).proved``.
    """
    check_keywords(options, list(CutOptions.__annotations__))
    return cut_to_fit(checked_program(program), max_qubits, options)


def cut_to_fit(program: Program, max_qubits: int, options: Mapping[str, Any]) -> Program:
    from qknit.cutting.finder.finder import CutSearch, with_cuts

    given = {name: value for name, value in options.items() if value is not None}
    method, seed = (
        choice("method", given.get("method", "quasi"), METHODS),
        whole_number("seed", given.get("seed", 0), 0),
    )
    objective = method if method in ("hadamard", "shadows") else "quasi"
    if choice("minimize", given.get("minimize", "overhead"), ("overhead", "gates")) == "gates":
        objective = "gates"
    width = whole_number("max_qubits", max_qubits)
    effort = real_number("effort", given.get("effort", 1), "a number above 0, up to 1000", lambda x: 0 < x <= 1000)
    if given.get("light_cone"):
        program = _inside_light_cone(
            program,
            Request.of(
                program, given.get("observe"), *(given.get(n) for n in ("amplitude", "marginal", "sample", "top"))
            ),
        )
    values = bind(with_generic_values(program), given.get("params"), given.get("inputs"), seed)
    with progress.task("finding cuts"):
        program, least = with_cuts(
            program, CutSearch(width, objective, seed, effort, method == "hadamard"), values.params, values.inputs[:1]
        )
    return replace(program, proved=least)


def _inside_light_cone(program: Program, request: Request) -> Program:
    """Without the gates that cannot affect what is asked, and without the observables that they would."""
    if request.amplitudes or request.samples or request.top or not any(request):
        raise InputError("light_cone needs observables or a marginal, and nothing else, to take the cone of.")
    operations = program.instructions
    cones = LightCones([operation.qubits for operation in operations], [operation.diagonal for operation in operations])
    probes = [
        {qubit: name in DIAGONAL_FACTORS for qubit, name in own} for own in ObservableSums(request.observables).products
    ]
    inside = sorted(set().union(*map(cones.of, [*probes, dict.fromkeys(request.marginal, True)])))
    declared = [
        (name if name.isidentifier() else f"observable{k}", own)
        for k, (name, own) in enumerate(request.observables.items())
    ]
    return replace(program, instructions=tuple(operations[at] for at in inside), declared=tuple(declared))
