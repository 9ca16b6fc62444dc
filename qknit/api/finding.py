"""From the options of a search for cuts to the cut finder, for every function that takes ``max_qubits``."""

from dataclasses import replace

from qknit import progress
from qknit.api.keywords import Options
from qknit.circuit.bindings import bind, with_generic_values
from qknit.circuit.lightcone import LightCones
from qknit.circuit.observables import ObservableSums, diagonal_by_qubit
from qknit.circuit.program import Program
from qknit.cutting.objective import CutObjective
from qknit.errors import InputError
from qknit.methods.request import Request
from qknit.methods.table import method_named
from qknit.wording import option_name


def cut_to_fit(program: Program, request: Request, method: str, options: Options) -> Program:
    """The program with the cuts that cost this method least, and that leave no fragment over ``max_qubits``."""
    # Imported here, because the finder loads SciPy and most runs do not need it.
    from qknit.cutting.finder.finder import CutSearch, find_cuts

    if options.get("light_cone"):
        program = _inside_light_cone(program, request)

    seed = options.get("seed", 0)
    objective_of_method = method_named(method).cut_objective
    search = CutSearch(
        width=options["max_qubits"],
        objective=CutObjective.GATE_COUNT if options.get("minimize") == "gates" else objective_of_method,
        seed=seed,
        effort=options.get("effort", 1.0),
        ancilla=objective_of_method.needs_ancilla,
    )
    # A cut's overhead depends on its angle, which is taken at the first row.
    values = bind(with_generic_values(program), options.get("params"), options.get("inputs"), seed)
    with progress.task("finding cuts"):
        cut_program, is_least = find_cuts(program, search, values.params, values.inputs[:1])
    return replace(cut_program, cuts_proved_least=is_least)


def _inside_light_cone(program: Program, request: Request) -> Program:
    """The program without the gates that cannot affect the request, and without the observables that they could."""
    if request.is_empty or request.needs_whole_state or request.top:
        raise InputError(
            f"{option_name('light_cone')} needs observables or a marginal, and nothing else, to take the cone of."
        )
    instructions = program.instructions
    cones = LightCones(
        [instruction.qubits for instruction in instructions], [instruction.diagonal for instruction in instructions]
    )
    inside = set(cones.gates_affecting(dict.fromkeys(request.marginal, True)))
    for pauli_term in ObservableSums(request.observables).pauli_terms:
        inside.update(cones.gates_affecting(diagonal_by_qubit(pauli_term)))

    declared = []
    for number, (name, observable) in enumerate(request.observables.items()):
        legal_name = name if name.isidentifier() else f"observable{number}"
        declared.append((legal_name, observable))
    kept = tuple(instructions[position] for position in sorted(inside))
    return replace(program, instructions=kept, named_observables=tuple(declared))
