"""How many of a reduced model's terms really differ.

Over some rows of inputs, one observable's features less their means are a matrix of shape (rows, terms). Let
pᵢ be the share of the variance that its i-th singular direction holds. The *effective rank*,

    exp(−Σ pᵢ ln pᵢ)

is 1 if every term is a multiple of one function of the inputs, and L if all are unrelated and equally large. In the
first case λ can only rescale that function, so more terms cannot help.
"""

import logging

import numpy as np

from qknit.engine.arrays import Array
from qknit.wording import option_name, option_setting

_RANK_OF_COPIES = 1.02  # one direction then holds over 99.7 % of the variance
_ROUNDING_ERROR = 1e-5  # of single precision, relative to a term


def effective_rank(features: Array) -> float:
    """Of features of shape (rows, observables, terms): the largest that any observable has."""
    return max(_rank_of_columns(table) for table in features.transpose(1, 0, 2).astype(complex))


def _rank_of_columns(table: Array) -> float:
    """A term's size does not count, as λ can rescale it. One that varies only by rounding error is left out."""
    variations = table - table.mean(axis=0)
    lengths = np.linalg.norm(variations, axis=0)
    varies = lengths > _ROUNDING_ERROR * np.linalg.norm(table, axis=0)
    variances = np.linalg.svd(variations[:, varies] / lengths[varies], compute_uv=False) ** 2
    shares = variances[variances > 0] / variances.sum()
    return float(np.exp(-(shares * np.log(shares)).sum()))


def warn_if_copies(rank: float, terms: int) -> None:
    """Say what to do about terms that are all the same function."""
    if rank < _RANK_OF_COPIES:
        logging.getLogger("qknit").warning(
            "the %d terms start as copies of each other (effective rank %.3f), so more will hardly help. They "
            "differ only at the cuts: move those to qubits whose inputs vary, as with a smaller %s, or raise %s",
            terms,
            rank,
            option_setting("blocks", "N"),
            option_name("zeta_spread"),
        )
