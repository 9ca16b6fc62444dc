"""A plain NumPy executor of a graph, one row at a time, and a way to run the real one on plain arrays."""

import numpy as np

from qknit.engine.graph.nodes import Kind


def evaluate(node, shared, row, known=None):
    """Gauges are taken as 1, which changes no result."""
    known = {} if known is None else known
    if node not in known:
        operands = [evaluate(operand, shared, row, known) for operand in node.operands]
        if node.kind is Kind.PRODUCT:
            a, b = operands
            known[node] = np.einsum(
                a, node.pattern.left, b, node.pattern.right, node.pattern.out, optimize=a.size > 999
            )
        elif node.kind is Kind.VARIABLE:
            units = np.array((row if node.per_row else shared)[node.offset : node.offset + node.units])
            known[node] = (units if node.real else units.view(complex)).reshape(node.shape)
        else:
            known[node] = {
                Kind.CONSTANT: lambda: node.data,
                Kind.CONJUGATE: lambda: operands[0].conj(),
                Kind.GAUGE: lambda: np.ones(()),
            }[node.kind]()
    return known[node]


def outputs(nodes, shared, rows):
    return np.array([np.concatenate([np.ravel(evaluate(node, shared, row)) for node in nodes]) for row in rows])


class ArrayRows:
    def __init__(self, rows):
        self.rows, self.gradient = rows, np.zeros(rows.shape)

    def __len__(self):
        return len(self.rows)

    def feed(self, chosen):
        def pullback(gradient):
            self.gradient[chosen] += gradient.T

        return self.rows[chosen].T, pullback
