# TRANSITIONAL: engine.backends.scatter.Scattered -> engine.scatter.ScatteredFragments
from qknit.engine.scatter import ScatteredFragments

Scattered = ScatteredFragments
