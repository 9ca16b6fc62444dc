# TRANSITIONAL: qknit.learn.ansatz.Ansatz -> qknit.learn.exact.ExactModel, Features -> features.SimulatedFeatures
from qknit.learn.exact import ExactModel as Ansatz
from qknit.learn.features import SimulatedFeatures as Features

__all__ = ["Ansatz", "Features"]
