"""The forecast of a run's shots, as every method that measures gives it."""

import logging
from enum import StrEnum
from typing import NamedTuple

from qknit.methods.figures import Figures, log_figures
from qknit.wording import option_name


class ForecastSource(StrEnum):
    """Where a number of shots comes from. These words are in the JSON of a cost report."""

    GIVEN = "given"  # by the user
    SIMULATION = "simulation"  # a rehearsal on the built-in sampler
    BOUND = "bound"  # a formula in the cuts' weights and the graph of fragments


class Forecast(NamedTuple):
    """The shots for one row of inputs."""

    log10_shots: float  # that the run is expected to need
    log10_bound: float  # in the worst case
    source: ForecastSource  # of the former

    def figures(self) -> Figures:
        """As the cost report has them."""
        return {
            **log_figures("shots", self.log10_shots),
            **log_figures("shots_bound", self.log10_bound),
            "shots_from": self.source.value,
        }


def warn_of_shots_from_a_bound() -> None:
    """For an export that aims for an error, which has no pilot to correct it."""
    logging.getLogger("qknit").warning(
        "these fragments are too large to rehearse, so the shots are from a bound, and may be far more than %s needs",
        option_name("epsilon"),
    )
