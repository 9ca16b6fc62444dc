"""What ``qknit train`` and ``qknit reduce`` share. They differ only in where the targets come from."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeAlias

import qknit
from qknit.api.config import RESOURCES
from qknit.cli.options import CUTS, PROGRAM, Flags, keywords, output_option
from qknit.cli.output import show

if TYPE_CHECKING:
    from qknit.api.model_tables import TrainingTable

ModelFile: TypeAlias = Annotated[Path, output_option("M.qkz", "The model, which is also the checkpoint of each epoch.")]

_FIT_FLAGS = (
    "epochs",
    "batch_size",
    "learning_rate",
    "optimizer",
    "schedule",
    "gradient",
    "tau",
    "damping",
    "loss",
    "validation",
    "patience",
    "freeze",
    "cutreg",
    "cutreg_form",
    "rollback",
    "shots",
    "start",
    "resume",
    "plot",
)
_MODEL_FLAGS = ("zeta_spread", *CUTS, "observe", "params", "seed", *RESOURCES)

# The flags that both commands take.
TRAINING = (*_FIT_FLAGS, *PROGRAM, *_MODEL_FLAGS)

# The keywords that go to `qknit.Model` itself. The others go to its `fit`.
_MODEL_KEYWORDS = ("terms", "head", "trainable_cuts", "blocks", *_MODEL_FLAGS)


def train_and_report(program: "qknit.Program", table: "TrainingTable", output: Path, flags: Flags) -> None:
    """Make the model that the flags ask for, train it with ``output`` as its checkpoint, and print its figures."""
    from qknit.api.model_tables import fit_to_table

    given = keywords(flags)
    model_keywords = {keyword: value for keyword, value in given.items() if keyword in _MODEL_KEYWORDS}
    fit_keywords = {keyword: value for keyword, value in given.items() if keyword not in _MODEL_KEYWORDS}
    model = qknit.Model(program, **model_keywords)
    fit_to_table(model, table, output, **fit_keywords)
    show(flags, {**model.summary, "history": model.history}, _summary_text(model, output))


def _summary_text(model: "qknit.Model", output: Path) -> str:
    from qknit.numerals import aligned

    lines: list[tuple[str, ...]] = []
    for name, value in model.summary.items():
        lines.append((name.replace("_", " "), f"{value:.4g}"))

    last_epoch = model.history[-1]
    if "entanglement" in last_epoch:
        lines.append(("entanglement", f"{last_epoch['entanglement']:.4g}"))
    factors = last_epoch["factors"]
    weakest = min(factors, key=factors.get)
    lines.append(("weakest block", f"{weakest}, with a factor of {factors[weakest]:.2g}"))
    lines.append(("wrote", str(output)))
    return aligned(lines)
