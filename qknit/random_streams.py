"""The independent random streams that follow from a user's one seed.

A generator is seeded with ``[seed, Stream.NAME, ...]``, so no two uses draw the same numbers. Seeded results depend on
the values below: give a new use a new number, and never change an old one.
"""

from enum import IntEnum, unique

SEED_LIMIT = 2**31  # a seed that is drawn for someone else stays below this, which every library accepts


@unique
class Stream(IntEnum):
    """What a random stream is used for."""

    PARAMETERS = 0  # parameters that are drawn as declared
    INPUTS = 1  # rows of inputs that are drawn as declared
    SAMPLES = 2  # outcomes of the whole circuit
    INITIAL_ZETA = 3  # where a reduced model's ζ starts
    INITIAL_LAMBDA = 4  # the noise that tells a classifier's outputs apart at the start
    SUBSET_CANDIDATES = 5  # the terms among which a subset model chooses
    VALIDATION_SPLIT = 6  # which rows are held out
    BATCH_ORDER = 7  # the order of the rows in an epoch
    SPSA_DIRECTIONS = 8  # the perturbations of a training step
    DRAWN_CUT_TERMS = 9  # the terms of cuts that have too many to run them all
    SHOTS = 10  # the built-in sampler's outcomes, for quasi-probabilities and Hadamard tests
    SNAPSHOT_BASES = 11  # a shadow's random preparations and measurement bases
    SNAPSHOT_OUTCOMES = 12  # the built-in sampler's outcomes, for a shadow
    LIKELIHOOD_START = 13  # where the fit of a Choi state starts
    SNAPSHOT_ORDER = 14  # the order in which imported counts are dealt out to snapshots
    CUT_SEARCH = 15  # the cut finder's annealing
    REHEARSAL = 16  # the trials on the built-in sampler that find how many shots an error needs
    PILOT = 17  # the trials on a device that do the same
    TOP_UP = 18  # the shots that are added where an error was missed
    SPLIT_SHOTS = 19  # which shots choose the likeliest outcomes, and which estimate them
    RESTARTS = 20  # where a minimisation begins, past its first start
