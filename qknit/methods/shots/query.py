"""What is asked of a run's counts, and what they answer."""

from typing import NamedTuple

from qknit.engine.arrays import Array
from qknit.methods.sparse_tables import SparseTable


class Query(NamedTuple):
    """Outputs to estimate, as weighted sums of Pauli terms. A *summand* is one Pauli term of one output."""

    output_of_summand: Array  # (summands,): the output to which the summand adds; ascending from 0, with none left out
    weights: Array  # (summands,); or for a reduced model (summands, terms)
    pauli_codes: SparseTable  # (summands, qubits)
    # (summands,): the experiment's Pauli term whose bases and light cone serve it. That need not be the same operator:
    # Z on some qubits serves every projector on them.
    pauli_term_of_summand: Array

    @property
    def output_count(self) -> int:
        """How many outputs there are."""
        return int(self.output_of_summand[-1]) + 1

    def part(self, summands: slice) -> "Query":
        """Some of the summands, with their outputs numbered from 0 again."""
        outputs = self.output_of_summand[summands]
        if len(outputs) == len(self.output_of_summand):
            return self
        return Query(
            output_of_summand=outputs - outputs[0],
            weights=self.weights[summands],
            pauli_codes=self.pauli_codes[summands],
            pauli_term_of_summand=self.pauli_term_of_summand[summands],
        )


class Estimate(NamedTuple):
    """The answer to a query."""

    values: Array  # (rows, outputs)
    errors: Array  # (rows, outputs): one standard error
    # By fragment, (circuits,): what each adds at one shot, summed over the outputs. Empty if several runs are pooled.
    circuit_variances: list[Array]
