"""A plain NumPy executor of a graph, one row at a time, and a way to run the real one on plain arrays."""

import numpy as np

from qknit.engine.graph.nodes import Kind


def outputs(nodes, shared, rows):
    """The entries of some nodes side by side, of shape (rows, entries). ``rows`` is (rows, row feed size)."""
    table = []
    for row in rows:
        table.append(np.concatenate([np.ravel(evaluate(node, shared, row, {})) for node in nodes]))
    return np.array(table)


def evaluate(node, shared, row, known):
    """A node's value for one row. ``known`` collects the values that have been computed."""
    if node not in known:
        operands = [evaluate(operand, shared, row, known) for operand in node.operands]
        known[node] = _value(node, operands, row if node.per_row else shared)
    return known[node]


def _value(node, operands, feed):
    if node.kind is Kind.PRODUCT:
        a, b = operands
        return np.einsum(a, node.pattern.left, b, node.pattern.right, node.pattern.out, optimize=a.size > 999)
    if node.kind is Kind.VARIABLE:
        floats = np.array(feed[node.offset : node.offset + node.float_count])
        entries = floats if node.real else floats.view(complex)
        return entries.reshape(node.shape)
    if node.kind is Kind.CONSTANT:
        return node.data
    if node.kind is Kind.CONJUGATE:
        return operands[0].conj()
    assert node.kind is Kind.RESCALE, "the reference knows no slices"
    return np.ones(())  # the engine divides a factor out again, so any value gives the same result


class ArrayRows:
    """A source of rows from a table of shape (rows, row feed size), which collects the gradient by that table."""

    def __init__(self, rows):
        self.rows = rows
        self.gradient = np.zeros(rows.shape)

    def __len__(self):
        return len(self.rows)

    def feed(self, chosen):
        def pullback(gradient):
            self.gradient[chosen] += gradient.T

        return self.rows[chosen].T, pullback
