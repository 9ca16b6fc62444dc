"""`run`, and its two halves for a device that is not at hand: `export` and `reconstruct`."""

from typing import TYPE_CHECKING, Any, Unpack

from qknit.api.config import RunOptions
from qknit.circuit.program import Program
from qknit.errors import InputError
from qknit.formats.archive import damaged
from qknit.formats.files import PathLike
from qknit.methods.exact import Job
from qknit.methods.result import Result
from qknit.methods.task import Task
from qknit.simulation.settings import EXACT_METHODS, Settings, resources_of

if TYPE_CHECKING:
    from qknit.methods.shadows.method import ShadowJob
    from qknit.methods.shots.method import ShotJob


def run(program: Program, **options: Unpack[RunOptions]) -> Result:
    """Expectation values, amplitudes, probabilities or samples. Keywords are the options of ``qknit run``."""
    setup = Task.of(program, options, RunOptions)
    setup.check_runnable()
    bindings = setup.bind(options)
    if setup.settings.method in EXACT_METHODS:
        return Job(setup.for_one_call(len(bindings.inputs))).run(bindings)
    return measuring_job(setup).run(bindings)


def export(program: Program, folder: PathLike, **options: Unpack[RunOptions]) -> list[dict[str, Any]]:
    """Write the circuits that `run` would send to a device as OpenQASM 3. Returns the manifest's list of them."""
    from qknit.devices.folder import write_folder

    setup = Task.of(program, {**options, "method": options.get("method") or "quasi"}, RunOptions)
    if setup.settings.method in EXACT_METHODS or setup.measuring.pilot or setup.measuring.device:
        raise InputError(
            "export writes one round of circuits, for method quasi, hadamard or shadows, without a device."
        )
    if setup.settings.method != "shadows":  # snapshots can be taken before it is known what they are for
        setup.check_runnable()
    return write_folder(folder, *measuring_job(setup).export(setup.bind(options)))


def reconstruct(folder: PathLike, *, save: PathLike | None = None) -> Result:
    """Knit the counts that came back to an exported folder. ``save`` keeps a shadow's snapshots as a ``.qkz`` file."""
    from qknit.devices.folder import read_folder
    from qknit.methods.shadows import method as shadows
    from qknit.methods.shots import method as shots

    recipe, counts = read_folder(folder)
    settings = Settings("exact", resources_of("complex128", None, None))
    if save is not None and recipe.kind != "snapshots":
        raise InputError(f"{folder}: only an export with method shadows has snapshots to save.")
    with damaged(folder, "exported"):
        if recipe.kind == "snapshots":
            return shadows.reconstructed(folder, recipe, counts, settings, save)
        return shots.reconstructed(recipe, counts, settings)


def measuring_job(setup: Task) -> "ShotJob | ShadowJob":
    # Imported here, so that an exact run does not load them.
    from qknit.methods.shadows.method import ShadowJob
    from qknit.methods.shots.method import ShotJob

    return ShadowJob(setup) if setup.settings.method == "shadows" else ShotJob(setup)
