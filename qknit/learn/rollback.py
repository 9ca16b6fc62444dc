"""The option ``rollback``: a block whose factor collapses goes back to its best angles.

The remedy is that of Marshall, Gyurik and Dunjko, Quantum 7, 1078 (2023), section 5.3.
"""

import logging

import numpy as np

from qknit.engine.arrays import Array
from qknit.learn import optimisers
from qknit.learn.blocks import BlockFactors
from qknit.learn.state import TrainerState

_COLLAPSED_SHARE = 0.1  # a block whose factor falls below this share of its best has collapsed


def rolled_back(state: TrainerState, blocks: BlockFactors, factors: Array) -> tuple[TrainerState, list[str]]:
    """The state with each collapsed block back at the angles of its largest factor, and those blocks' names."""
    largest_factors = np.max([list(record["factors"].values()) for record in state.history], axis=0)
    vector = state.vector.copy()
    healthy_vector = state.healthy_vector.copy()
    moments = state.moments.copy()
    collapsed = []
    for block, name in enumerate(blocks.names):
        factor = factors[block]
        largest = largest_factors[block]
        positions = blocks.unshared_angles(block)
        if factor >= largest:
            healthy_vector[positions] = vector[positions]
        elif factor < _COLLAPSED_SHARE * largest:
            vector[positions] = healthy_vector[positions]
            moments[optimisers.MEAN, positions] = 0  # or its momentum would carry it the same way again
            collapsed.append(name)
            logging.getLogger("qknit").info(
                "block %s fell from %.2g to %.2g, and is rolled back", name, largest, factor
            )
    return state._replace(vector=vector, healthy_vector=healthy_vector, moments=moments), collapsed
