# TRANSITIONAL: circuit.formulas -> circuit.expression_batch
from qknit.circuit.expression_batch import ExpressionBatch, evaluate_angles

Formulas = ExpressionBatch  # TRANSITIONAL: Formulas -> expression_batch.ExpressionBatch
evaluate = evaluate_angles  # TRANSITIONAL: evaluate -> expression_batch.evaluate_angles
