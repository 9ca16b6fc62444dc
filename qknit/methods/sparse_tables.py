"""Tables with a row for each Pauli term, held sparsely.

A sum of local terms on a long chain has as many terms as the chain has qubits, and each term touches few qubits, cuts
and fragments. A dense table of terms against any of those would grow as the square of the chain's length. So the
tables are sparse, and only the small block that one fragment needs is ever made dense.
"""

from collections.abc import Collection, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy.sparse import csr_array

from qknit.circuit.factors import FACTOR_NAMES
from qknit.circuit.observables import PauliTerm
from qknit.engine.arrays import Array

SparseTable: TypeAlias = Any  # a `scipy.sparse.csr_array`, for which SciPy has no types


def sparse_pauli_codes(pauli_terms: Sequence[PauliTerm], qubits: int) -> SparseTable:
    """The code of each term's factor on each qubit, of shape (terms, qubits)."""
    codes = [FACTOR_NAMES.index(name) for pauli_term in pauli_terms for _, name in pauli_term]
    columns = [[qubit for qubit, _ in pauli_term] for pauli_term in pauli_terms]
    return _from_rows(columns, np.array(codes, np.uint8), qubits)


def membership_table(members: Sequence[Collection[int]], columns: int) -> SparseTable:
    """A table of booleans, whose row k is true in the columns ``members[k]``.

    >>> membership_table([[2], [], [0, 1]], 3).toarray().astype(int).tolist()
    [[0, 0, 1], [0, 0, 0], [1, 1, 0]]
    """
    return _from_rows(members, np.ones(sum(map(len, members)), bool), columns)


def dense_block(table: SparseTable, rows: Array, columns: Sequence[int] | Array) -> Array:
    """Some rows and columns of a table, as an ordinary array."""
    block: Array = table[rows][:, np.asarray(columns, int)].toarray()
    return block


def used_columns(table: SparseTable) -> Array:
    """The columns that have an entry in any row, in order."""
    return np.unique(table.indices)


def rows_by_column(table: SparseTable) -> list[Array]:
    """For each column, the rows that have an entry in it, in order."""
    by_column = table.tocsc()
    return np.split(by_column.indices.astype(int), by_column.indptr[1:])[:-1]


def _from_rows(columns_of_rows: Sequence[Collection[int]], entries: Array, columns: int) -> SparseTable:
    row_starts = np.cumsum([0, *map(len, columns_of_rows)])
    column_of_entry = np.concatenate([np.empty(0, int), *(np.fromiter(row, int) for row in columns_of_rows)])
    return csr_array((entries, column_of_entry, row_starts), shape=(len(columns_of_rows), columns))
