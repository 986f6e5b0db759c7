"""The distribution in the ball that is worst for a sum of maxima at one decision.

If no two maxima share a column, the programme's multipliers say how much mass each piece gets, and
the radius goes to the steepest slopes that have room. Otherwise it all goes one way, which is the
worst under the 1-norm where no bound of the support holds it back.
"""

import numpy as np

from onda_core.arrays import Cube, Indices, Labels, Matrix, Vector
from onda_core.model.ball import Ball
from onda_core.model.costs.terms import Terms
from onda_core.model.metric import Metric
from onda_core.solvers.distribution import Distribution, ListedAtoms, Page
from onda_core.solvers.piecewise.groups import Groups
from onda_core.solvers.piecewise.split_atoms import SLIVER, SplitAtoms
from onda_core.solvers.piecewise.support import BoundedRisk, owners_of

_ALIKE = 1e-9
"""Slopes within this share of each other divide the radius between them."""


def needs_shares(goal: BoundedRisk, ball: Ball) -> bool:
    """Tell whether ``from_shares`` applies, and so whether the programme must have been solved."""
    if not ball.radius:
        return False
    if ball.metric.order != 1:
        return goal.terms.count <= 2
    return goal.honours_bounds or bool((owners_of(goal.terms) >= 0).all())


def from_shares(goal: BoundedRisk, x: Vector, ball: Ball, groups: Groups) -> Distribution:
    """Split the atoms among the pieces as the programme does, and move them along the slopes."""
    terms = goal.terms
    labels, shares = _with_the_affine_part(groups, terms.count - 1)
    owner = owners_of(terms)
    if ball.metric.order != 1:
        owner = np.full(terms.dimension, terms.count - 1)
    slopes = _slopes_by_piece(terms, x, owner, shares.shape[1])
    term_of_column = np.maximum(owner, 0)
    if ball.metric.order != 1:
        piece = int(ball.metric.steepness(slopes).argmax())
        shift = np.zeros(slopes.shape)
        shift[piece] = ball.radius * _steepest_direction(slopes[piece], ball.metric)
        transport = np.array([shift, -shift]).clip(0.0)
        return SplitAtoms(ball, labels, shares, transport, term_of_column)

    # A column that maxima share has no bound in the way, so it takes whatever radius is left.
    rises = terms.far_slopes(terms.coefficients(x).slopes) * ball.metric.scale * (owner < 0)
    slopes[np.abs(slopes) * ball.metric.scale < rises.max()] = 0.0
    transport = _up_the_steepest(slopes, ball, labels, shares, term_of_column)
    split = SplitAtoms(ball, labels, shares, transport, term_of_column)
    left = ball.radius - float((transport / ball.metric.scale).sum())
    if rises.max() <= 0 or left <= _ALIKE * ball.radius:
        return split
    page = split.page(0, len(split))
    page = _with_a_sliver(page, int(page.weights.argmax()), left * _along(rises, ball.metric))
    return ListedAtoms(page._replace(atoms=ball.support.clip(page.atoms)))


def in_one_direction(terms: Terms, x: Vector, ball: Ball) -> Distribution:
    """Spend the whole radius one way: on the atoms that gain most, or on a sliver of one."""
    origins, weights = ball.points, ball.weights
    unmoved = Page(origins, weights, origins)
    shift = ball.radius * _direction(terms, x, ball.metric)
    if not shift.any():
        return ListedAtoms(unmoved)

    gains = terms.value(x, ball.support.clip(origins + shift)) - terms.value(x, origins)
    movers, first = gains >= gains.max() - 1e-9 * abs(gains.max()), int(gains.argmax())
    shared = Page(origins + np.outer(movers, shift / weights[movers].sum()), weights, origins)

    on_a_sliver = _with_a_sliver(unmoved, first, shift)
    pages = [
        page._replace(atoms=ball.support.clip(page.atoms))
        for page in (unmoved, shared, on_a_sliver)
    ]
    costs = np.array([page.weights @ terms.value(x, page.atoms) for page in pages])
    is_worst = costs >= costs.max() - 1e-7 * np.ptp(costs)
    return ListedAtoms(pages[int(is_worst.argmax())])


def _with_a_sliver(page: Page, atom: int, shift: Vector) -> Page:
    """Send a sliver of one atom so far that the whole distribution's mean moves by ``shift``."""
    sliver = SLIVER * page.weights[atom]
    weights = np.append(page.weights, sliver)
    weights[atom] -= sliver
    atoms = np.vstack([page.atoms, page.atoms[atom] + shift / sliver])
    return Page(atoms, weights, np.vstack([page.origins, page.origins[atom]]))


def _along(rises: Matrix, metric: Metric) -> Vector:
    """Return the shift of length 1 in the 1-norm toward the side and column that rises most."""
    side, column = np.unravel_index(rises.argmax(), rises.shape)
    return (1 - 2 * side) * metric.scale * (np.arange(rises.shape[1]) == column)


def _with_the_affine_part(groups: Groups, maxima: int) -> tuple[Labels, Matrix]:
    """Return the cost's labels and shares, with one more group for the affine part in front."""
    shares = groups.shares() if maxima else np.zeros((0, 1))
    shares = np.vstack([shares, np.eye(1, shares.shape[1])])
    shares[~shares.any(axis=1), 0] = 1.0
    affine = np.full((len(groups.labels), 1), len(shares) - 1, np.int32)
    return np.hstack([affine, groups.labels[:, :maxima]]), shares


def _slopes_by_piece(terms: Terms, x: Vector, owner: Indices, most_pieces: int) -> Matrix:
    """Return the sum's slope in each column, for each piece of the term that owns the column.

    It is 0 for a piece that the term does not have, and in a column that terms share.
    """
    slopes, found = terms.coefficients(x).slopes, np.zeros((most_pieces, terms.dimension))
    term = terms.term_of[terms.slope_piece]
    within_term, is_affine = terms.slope_piece - terms.first_piece[term], term == 0
    found[within_term[~is_affine], terms.slope_column[~is_affine]] = slopes[~is_affine]
    found[:, terms.slope_column[is_affine]] += slopes[is_affine]
    exists = np.arange(most_pieces)[:, None] < np.diff(terms.first_piece)[owner]
    return np.where(exists & (owner >= 0), found, 0.0)


def _up_the_steepest(
    slopes: Matrix, ball: Ball, labels: Labels, shares: Matrix, term_of_column: Indices
) -> Cube:
    """Return the transport by side, piece and column, which fills the steepest slopes first."""
    masses, sums = np.empty((2, *slopes.shape))
    for i, term in enumerate(term_of_column.tolist()):
        parts = shares[labels[:, term]].T * ball.weights
        masses[:, i], sums[:, i] = parts.sum(axis=1), parts @ ball.points[:, i]
    bounds = np.where(slopes > 0, ball.support.upper, ball.support.lower)
    is_open, scale = np.isinf(bounds), ball.metric.scale
    rooms = np.abs(masses * np.where(is_open, 0.0, bounds) - sums) / scale
    rooms[is_open] = np.inf

    steepness, distances, left = np.abs(slopes) * scale, np.zeros(slopes.shape), ball.radius
    while left > 0 and steepness.any():
        tied = steepness >= steepness.max() * (1 - _ALIKE)
        room = float(rooms[tied].sum())
        if room <= left:
            distances[tied] = rooms[tied]
        else:
            distances[tied] = left * _division(rooms[tied], masses[tied])
        steepness[tied], left = 0.0, left - room
    moves = distances * scale
    return np.array([moves * (slopes > 0), moves * (slopes < 0)])


def _division(rooms: Vector, masses: Vector) -> Vector:
    """Divide a distance among equal slopes, by their room; or by their mass if some are open."""
    is_open = np.isinf(rooms)
    if not is_open.any():
        return rooms / rooms.sum()
    weights = masses * is_open
    return (
        weights / weights.sum()
        if weights.any()
        else np.eye(1, len(rooms), int(is_open.argmax()))[0]
    )


def _direction(terms: Terms, x: Vector, metric: Metric) -> Vector:
    """Return the shift of length 1 along which the sum rises fastest far away; or no shift."""
    if metric.order == 1:
        rises = terms.far_slopes(terms.coefficients(x).slopes) * metric.scale
        return _along(rises, metric)
    merged = terms.merged
    by_term = np.split(merged.steepness(x, metric), merged.first_piece[1:-1])
    steepest = merged.first_piece[:-1] + [own.argmax() for own in by_term]
    slopes = merged.slope_matrix(merged.coefficients(x).slopes)
    return _steepest_direction(slopes[steepest].sum(axis=0), metric)


def _steepest_direction(slope: Vector, metric: Metric) -> Vector:
    """Return the shift of length 1 that gains most along a slope, under the 2- or the ∞-norm."""
    plain = slope @ metric.basis
    along = plain / (np.linalg.norm(plain) or 1.0) if metric.order == 2 else np.sign(plain)
    return metric.basis @ along
