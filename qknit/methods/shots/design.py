"""Which circuits an experiment runs, and how their outcomes fill each fragment's tensor.

A design is only arrays. It is all that estimating needs, so counts can be knitted long after, and elsewhere.
"""

from collections.abc import Sequence
from functools import reduce
from math import prod
from typing import NamedTuple

import numpy as np

from qknit.devices.interface import TO_Z
from qknit.engine.arrays import Array, distinct_rows, summed_by
from qknit.errors import InputError
from qknit.methods.shots.cuts import IF_ZERO, SIGN, UNREAD
from qknit.methods.shots.subexperiments import TERMS, Experiment, Subexperiment

_LARGEST_TENSOR = 1 << 19  # entries; the cuts of a larger fragment are sampled whatever the shots
_MOST_DRAWS = 200_000


class FragmentDesign(NamedTuple):
    """One fragment. Its tensor has an entry for each combination of drawn variants, and each variant of its other ends.

    An entry is a sum of one or two cells. A cell is the mean, over one setting's shots, of what ``reads`` asks.
    """

    legs: Array  # (cut, side) of each end that is not drawn
    shape: Array  # combinations, then those ends
    combination_of: Array  # by drawn term; empty if no end is drawn
    cells: Array  # (entries, parts)
    factors: Array  # (entries, parts): 1 for a real part, ±i for an imaginary part
    trace: Array  # (entries,): the tensor if nothing is observed, as for an observable outside its cone
    setting_of: Array  # by cell, in order
    reads: Array  # (cells, bits)
    qubits: Array  # of the program, which its first bits measure
    basis_of: Array  # by product
    circuits: Array  # (row of inputs, setting, basis) of each circuit that runs


class Design(NamedTuple):
    sheets: list[FragmentDesign]
    weights: list[Array]  # by cut: (rows, variants, variants)
    idle: list[Array]
    needs_cut: Array  # (products, cuts)
    drawn: Array  # the cuts whose variants are drawn at random
    draws: Array  # (terms, drawn cuts, sides): the variants
    times: Array  # by term, how often it was drawn; empty for a reduced model's terms, which are all taken
    chances: Array  # by term


class ModelTerms(NamedTuple):
    """The terms of a reduced model."""

    zeta: Array  # (terms, ket and bra, slots)
    sizes: Array  # (terms,): |λ|, by which the terms get their shots


class ShotAllocation(NamedTuple):
    design: Design
    rows: list[Array]  # by fragment: each circuit's inputs and setting
    importance: list[Array]  # by fragment: the weight that each circuit carries


# TRANSITIONAL: design.designed -> qknit.methods.shots.allocation.allocate
def designed(
    experiment: Experiment,
    params: Array,
    inputs: Array,
    sizes: Array,
    shots: int,
    seed: Sequence[int],
    terms: tuple[Array, Array] | None = None,
) -> ShotAllocation:
    """``sizes`` weighs the products. ``terms`` is a reduced model's ζ and |λ|. No row gets more circuits than shots."""
    weights = experiment.weights(params, inputs)
    idle = [scheme.idle for scheme in experiment.schemes]
    drawn = [] if terms else _cuts_to_draw(experiment, weights, shots)
    count = min(
        _MOST_DRAWS, max(2, shots // max(1, sum(any(s.cut in drawn for s in p.sites) for p in experiment.pieces)))
    )
    while True:
        design = Design(
            [],
            weights,
            idle,
            experiment.needs_cut,
            np.array(drawn, int),
            *_drawn(experiment, weights, drawn, count, seed),
        )
        if terms:
            design = design._replace(draws=np.zeros((len(terms[1]), 0, 2), int), times=np.empty(0), chances=np.empty(0))
        parts = [_sheet(piece, design, inputs, sizes, terms) for piece in experiment.pieces]
        most = int(
            np.bincount(np.concatenate([[0], *(1 + sheet.circuits[:, 0] for sheet, _, _ in parts)]))[1:].max(initial=0)
        )
        if most <= shots:
            return ShotAllocation(
                design._replace(sheets=[part[0] for part in parts]),
                [part[1] for part in parts],
                [part[2] for part in parts],
            )
        if not terms and len(drawn) < len(weights) and count <= 2:
            drawn = list(range(len(weights)))
        elif not drawn or count <= 2:
            raise InputError(f"{shots:,} shots are too few: this needs at least {most:,}, one for each circuit.")
        count = max(2, min(count * 3 // 4, count * shots // most))


def term_weights(design: Design, products: Array) -> Array:
    """Of shape (rows, products, terms): each drawn term's share of the estimate. Without draws, one term of 1."""
    rows = len(design.weights[0]) if design.weights else 1
    total = np.ones((rows, len(products), len(design.draws)), np.result_type(float, *design.weights))
    if len(design.times):
        total *= design.times / design.times.sum() / design.chances
    for place, cut in enumerate(design.drawn):
        a, b = design.draws[:, place].T
        total *= np.where(
            design.needs_cut[products, cut, None], design.weights[cut][:, None, a, b], design.idle[cut][a, b]
        )
    return total


# TRANSITIONAL: design.circuit_count -> Experiment.circuit_counts
def circuit_count(experiment: Experiment, weights: list[Array], drawn: Sequence[int] = ()) -> list[int]:
    """At most, for each fragment and one row, without listing them. Drawn cuts count as one setting."""
    counts = []
    for piece in experiment.pieces:
        sites = [site for site in piece.sites if site.cut not in drawn and site.cut != TERMS]
        used = (_typical(experiment, weights, site.cut).sum(axis=1 - site.side) > 0 for site in sites)
        distinct = (len(np.unique(site.end.settings[chosen], axis=0)) for site, chosen in zip(sites, used, strict=True))
        counts.append(len(piece.bases) * prod(distinct))
    return counts


def _typical(experiment: Experiment, weights: list[Array], cut: int) -> Array:
    """How much each pair of variants matters, over the rows and products."""
    needed = experiment.needs_cut[:, cut].mean()
    typical: Array = needed * np.abs(weights[cut]).mean(axis=0) + (1 - needed) * experiment.schemes[cut].idle
    return typical


def _cuts_to_draw(experiment: Experiment, weights: list[Array], shots: int) -> list[int]:
    """Those of the fragments with the most settings, until what is left can all be run."""
    drawn: set[int] = set()
    while True:
        counts = circuit_count(experiment, weights, list(drawn))
        left = [[site for site in piece.sites if site.cut not in drawn] for piece in experiment.pieces]
        entries = [prod(len(site.end.settings) for site in sites) for sites in left]
        # A tensor with drawn ends is repeated for every combination of them, so the rest of it must be small.
        limits = [
            _LARGEST_TENSOR if len(sites) == len(piece.sites) else 36
            for sites, piece in zip(left, experiment.pieces, strict=True)
        ]
        chosen = [at for at, (size, limit) in enumerate(zip(entries, limits, strict=True)) if size > limit]
        if not chosen and sum(counts) > shots:
            chosen = sorted((at for at, sites in enumerate(left) if sites), key=counts.__getitem__)[-1:]
        if not chosen:
            return sorted(drawn)
        drawn.update(site.cut for at in chosen for site in left[at])


def _drawn(
    experiment: Experiment, weights: list[Array], drawn: list[int], count: int, seed: Sequence[int]
) -> tuple[Array, Array, Array]:
    """Distinct terms, the times that each was drawn, and its chance."""
    if not drawn:
        return np.zeros((1, 0, 2), int), np.empty(0), np.empty(0)
    generator = np.random.default_rng([*seed, count])
    tables = [(typical := _typical(experiment, weights, cut)) / typical.sum() for cut in drawn]
    choices = np.column_stack([generator.choice(table.size, count, p=table.ravel()) for table in tables])
    distinct, term_of = distinct_rows(choices)
    draws = np.stack(
        [np.column_stack(np.divmod(own, table.shape[1])) for own, table in zip(distinct.T, tables, strict=True)], 1
    )
    chances = np.prod([table.ravel()[own] for own, table in zip(distinct.T, tables, strict=True)], axis=0)
    return draws, np.bincount(term_of).astype(float), chances


def _sheet(
    piece: Subexperiment, design: Design, inputs: Array, sizes: Array, terms: tuple[Array, Array] | None
) -> tuple[FragmentDesign, Array, Array]:
    place = {cut: at for at, cut in enumerate(design.drawn.tolist())}
    fixed = [site for site in piece.sites if site.cut in place or site.cut == TERMS]
    dense = [site for site in piece.sites if site.cut not in place and site.cut != TERMS]
    chosen = [
        np.arange(len(design.draws)) if site.cut == TERMS else design.draws[:, place[site.cut], site.side]
        for site in fixed
    ]
    combinations, combination_of = (
        distinct_rows(np.array(chosen, int).T) if fixed else (np.zeros((1, 0), int), np.empty(0, int))
    )
    shape = [len(combinations), *(len(site.end.settings) for site in dense)]
    first, *others = np.indices(shape).reshape(len(shape), -1)
    settings = np.zeros((len(first), 1 + sum(len(site.columns) for site in piece.sites)))
    reads, trace = np.full((len(first), piece.template.bits), UNREAD, np.uint8), np.ones(len(first))
    for site, variant in zip([*fixed, *dense], [*combinations[first].T, *others], strict=True):
        settings[:, site.columns] = (
            terms[0][variant, :, site.side] if terms and site.cut == TERMS else site.end.settings[variant]
        )
        if site.bit >= 0:
            reads[:, site.bit] = site.end.reads[variant]
            trace *= np.isin(reads[:, site.bit], (UNREAD, IF_ZERO))
    settings, reads, factors = _in_parts(piece, settings, reads)
    settings, setting_of = distinct_rows(settings)
    keys, cells = distinct_rows(np.column_stack([setting_of, reads]))
    legs = np.array([(site.cut, site.side) for site in dense], int).reshape(-1, 2)
    sheet = FragmentDesign(
        legs,
        np.array(shape),
        combination_of,
        cells.reshape(factors.shape[::-1]).T,
        factors,
        trace,
        keys[:, 0],
        keys[:, 1:].astype(np.uint8),
        piece.qubits,
        piece.basis_of,
        np.empty((0, 3), int),
    )
    importance = _importance(sheet, piece, design, len(inputs), sizes, terms)
    circuits = np.argwhere(importance)
    row, setting, basis = circuits.T
    rows = np.hstack(
        [inputs[row], settings[setting], TO_Z[piece.bases[basis]].reshape(len(basis), 2 * len(piece.qubits))]
    )
    return sheet._replace(circuits=circuits), rows, importance[row, setting, basis]


def _in_parts(piece: Subexperiment, settings: Array, reads: Array) -> tuple[Array, Array, Array]:
    """A Hadamard test has a real and an imaginary part, and exchanging ket and bra only conjugates it."""
    if not piece.pairs:
        return settings, reads, np.ones((len(settings), 1))
    kets, bras = piece.pairs, [column + 1 for column in piece.pairs]
    differences = settings[:, kets] - settings[:, bras]
    order = np.sign(differences[np.arange(len(settings)), (differences != 0).argmax(axis=1)])
    settings[np.ix_(order > 0, kets + bras)] = settings[np.ix_(order > 0, bras + kets)]
    reads[:, len(piece.template.measured) - 1] = np.where(order == 0, UNREAD, SIGN)
    turned = settings.copy()
    turned[:, -1] = np.pi / 2 * (order != 0)
    return np.vstack([settings, turned]), np.vstack([reads, reads]), np.column_stack([np.ones(len(order)), -1j * order])


def _importance(
    sheet: FragmentDesign,
    piece: Subexperiment,
    design: Design,
    rows: int,
    sizes: Array,
    terms: tuple[Array, Array] | None,
) -> Array:
    """Of shape (rows, settings, bases): the sum of |weight| over all terms that use a circuit. 0 if it need not run."""
    importance = np.zeros((rows, sheet.setting_of[-1] + 1, len(piece.bases)))
    is_read = (sheet.reads != UNREAD).any(axis=1)
    own_cuts = set(sheet.legs[:, 0].tolist()) | set(design.drawn.tolist())
    logs = np.array([np.log(np.abs(weights).sum(axis=(1, 2)).mean()) for weights in design.weights])
    overall = design.needs_cut @ logs
    outside = sizes * np.exp(
        design.needs_cut @ (logs * [cut not in own_cuts for cut in range(len(logs))]) - overall.max()
    )
    kinds, kind_of = distinct_rows(
        np.column_stack([piece.basis_of, piece.observes, design.needs_cut[:, sorted(own_cuts)]])
    )
    for kind, (basis, observed, *_) in enumerate(kinds.tolist()):
        if basis < 0:
            continue
        product = int(np.argmax(kind_of == kind))
        by_term = np.abs(term_weights(design, np.array([product]))[:, 0]) * (terms[1] if terms else 1)
        vectors = [
            summed_by(by_term, sheet.combination_of, sheet.shape[0])
            if len(sheet.combination_of)
            else by_term.sum(1)[:, None]
        ]
        for cut, side in sheet.legs:
            weights = design.weights[cut] if design.needs_cut[product, cut] else design.idle[cut][None]
            # A cut with both ends here would otherwise count twice.
            vectors.append(
                np.abs(weights).sum(axis=2 - side)
                / np.abs(weights).sum(axis=(1, 2))[:, None] ** (0.5 * ((sheet.legs[:, 0] == cut).sum() - 1))
            )
        by_entry = reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(max(len(a), len(b)), -1), vectors)
        by_part = by_entry[:, :, None] * np.abs(sheet.factors) * (is_read | bool(observed))[sheet.cells]
        by_setting = summed_by(
            by_part.reshape(len(by_part), -1), sheet.setting_of[sheet.cells].ravel(), importance.shape[1]
        )
        importance[:, :, basis] += by_setting * max(1e-100, outside[kind_of == kind].sum())
    return importance
