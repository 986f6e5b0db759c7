"""The note for a certificate that does not use the support, and so may be needlessly high."""

import numpy as np

from onda_core.model.costs.terms import Terms, terms_of
from onda_core.model.limits import Risk
from onda_core.model.problem import Problem
from onda_core.solvers.piecewise.support import MOST_PIECES, BoundedRisk

_IGNORED = "the worst case is not held inside the support{}, so the bound is safe but may be loose"


def why_support_is_ignored(problem: Problem, is_on_paths: bool) -> str | None:
    """Return the note, or None if the support is honoured or could make no difference."""
    if problem.support.is_everything:
        return None
    if is_on_paths:
        where = ", since the ball is around the demand that is left after the stock"
        return _IGNORED.format(where) if _could_matter(problem) else None
    if problem.transport.order != 1:
        where = f' under transport.kind = "{problem.transport.kind}"'
        return _IGNORED.format(where) + '; "l1" honours it'

    bounds = np.array([problem.support.upper, problem.support.lower])
    scale = problem.metric.scale if problem.metric else np.ones(problem.cost.dimension)
    formulas = [Risk(problem.cost)] if isinstance(problem.cost, Terms) else []
    for risk in (*formulas, *problem.limits):
        if BoundedRisk(risk, bounds, scale).ignores_bounds:
            name = repr(risk.name) if risk.at_most < np.inf else risk.name
            where = f" for {name}, whose maxima share columns in over {MOST_PIECES} combinations"
            return _IGNORED.format(where)
    return None


def _could_matter(problem: Problem) -> bool:
    """Tell whether some column is bounded on the side toward which the cost rises fastest."""
    terms, support = terms_of(problem.cost), problem.support
    if problem.transport.order != 1 or not terms.has_fixed_slopes:
        return True
    rises = terms.far_slopes(terms.coefficients(problem.start).slopes)
    is_open = np.isinf([support.upper, support.lower])
    return bool((rises.max(axis=0) > rises.max(axis=0, where=is_open, initial=0.0)).any())
