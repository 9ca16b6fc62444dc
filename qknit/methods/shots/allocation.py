"""Which circuits run, and which share of the shots each one gets."""

# TRANSITIONAL: allocation.checked_shots -> qknit.methods.shot_limit.checked_shots
from qknit.methods.shot_limit import checked_shots
from qknit.methods.shots.design import designed as allocate

# TRANSITIONAL: allocation.Runner -> qknit.methods.shots.runner.Runner
from qknit.methods.shots.runner import Runner

__all__ = ["Runner", "allocate", "checked_shots"]
