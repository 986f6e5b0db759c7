"""The one table of what a model cannot do, and why. Everything that is not listed combines.

A row looks at the mathematics of the model, and never at how the spec spelt it.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from onda_core.atoms.centroid import AutoCompression
from onda_core.atoms.compression import NoCompression
from onda_core.confidence.calibration import CalibratedRadius
from onda_core.confidence.radii import FixedRadius
from onda_core.errors import SpecError
from onda_core.model.problem import Problem
from onda_core.spec.tables import Tables


class Features(NamedTuple):
    """What the table looks at."""

    tables: Tables
    problem: Problem
    is_newsvendor: bool
    has_moving_state: bool
    """Whether the samples move a state, as they do a stock."""
    delay: int
    """The samples that pass before a decision takes effect, such as the longest lead time."""
    has_own_dynamics: bool
    """Whether the caller's dynamics take the place of those that the spec would choose."""

    @property
    def is_piecewise(self) -> bool:
        """Whether the cost is a sum of maxima of affine pieces."""
        return self.problem.cost.family == "piecewise"

    @property
    def has_stock(self) -> bool:
        """Whether the decision is an order against stock."""
        return self.tables.inventory is not None

    @property
    def is_reference(self) -> bool:
        """Whether the paper's own algorithms are asked for."""
        return self.problem.settings.method == "reference"


class Refusal(NamedTuple):
    """A combination that cannot work."""

    applies: Callable[[Features], object]
    what: str
    """The start of the message. ``{whole}``, ``{state}`` and ``{transport}`` are filled in."""
    why: str
    """The mathematical reason, and the way on if there is one."""


_PIECEWISE = "is for the costs mean_cvar, newsvendor, max_affine and formula"

REFUSALS = (
    # What needs a linear programme
    Refusal(
        lambda model: model.problem.limits and not model.is_piecewise,
        f"limit {_PIECEWISE}",
        "a limit is a row of a linear programme, which a curved cost does not have",
    ),
    Refusal(
        lambda model: model.tables.trading and not model.is_piecewise,
        f"trading {_PIECEWISE}",
        "its fees put a kink at the position, and a curved cost's solvers need a gradient there",
    ),
    Refusal(
        lambda model: model.problem.feasible.whole and not model.is_piecewise,
        f"{{whole}} {_PIECEWISE}",
        "the search among whole numbers rests on the exact bounds of a linear programme",
    ),
    Refusal(
        lambda model: model.problem.limits and model.problem.settings.target_margin is not None,
        "limit is not for a spec with solver.target_margin",
        "that freezes the decision, and later samples could then make it break the limit",
    ),
    # What the worst case of a curved cost needs
    Refusal(
        lambda model: model.problem.transport.order == np.inf and not model.is_piecewise,
        'transport.kind = "linf" is not for a curved cost',
        "the worst move of a sample is known only under the 1-norm and the 2-norm; "
        'use "l1", "l2" or "mahalanobis"',
    ),
    # What the paper's algorithms assume
    Refusal(
        lambda model: model.is_reference and model.is_piecewise,
        'solver.method = "reference" does not cover a piecewise cost',
        'the paper\'s algorithms need a cost that is concave in the sample; use "auto"',
    ),
    Refusal(
        lambda model: model.is_reference and model.problem.transport.order != 1,
        'solver.method = "reference" does not cover transport.kind = "{transport}"',
        'the paper\'s algorithms search the corners of a ball in the 1-norm; use "auto"',
    ),
    Refusal(
        lambda model: model.is_reference and not model.problem.support.is_everything,
        'solver.method = "reference" does not cover a support',
        'the paper\'s algorithms let each sample move as far as the radius allows; use "auto"',
    ),
    # What stock needs
    Refusal(
        lambda model: (
            model.tables.samples.sales
            and not (model.tables.inventory and model.tables.inventory.unmet == "lost")
        ),
        'samples.sales needs an [inventory] table with unmet = "lost"',
        "only the stock tells which sales were cut short; without it, send sold_out beside the "
        "samples",
    ),
    Refusal(
        lambda model: model.has_stock and not model.is_newsvendor,
        'inventory needs cost.kind = "newsvendor", or a formula that is one',
        "stock can be taken off the demand only if each item's cost depends on its supply less "
        "its demand",
    ),
    Refusal(
        lambda model: model.tables.supplier and not model.has_stock,
        "supplier needs an [inventory] table",
        "its key supplier says which items each supplier has",
    ),
    # What any dynamics need
    Refusal(
        lambda model: model.has_moving_state and not model.is_piecewise,
        "{state} needs a piecewise cost",
        "its radius is calibrated by the cost's steepest slope, which a curved cost does not have",
    ),
    Refusal(
        lambda model: model.has_own_dynamics and (model.tables.trading or model.has_stock),
        "dynamics of your own need a spec without [trading] and [inventory]",
        "each of those is a state with dynamics of its own, and a model has only one",
    ),
    Refusal(
        lambda model: (
            model.has_moving_state
            and any(limit.terms.depends_on_samples for limit in model.problem.limits)
        ),
        "{state} needs limits on the decision alone",
        "the ball holds what the state leaves of the samples, such as the demand left after the "
        "stock, so it bounds nothing that depends on the samples themselves",
    ),
    Refusal(
        lambda model: model.has_stock and model.tables.trading,
        "inventory needs a spec without [trading]",
        "an order adds to the stock, and does not replace a position that it could be traded from",
    ),
    Refusal(
        lambda model: model.has_stock and model.tables.samples.prices,
        "inventory needs a spec without samples.prices",
        "returns are not amounts that could be taken out of stock",
    ),
    Refusal(
        lambda model: model.has_stock and model.tables.forecast.kind == "volatility",
        'inventory needs a forecast other than "volatility"',
        "that forecasts only the size of the next return, and an order needs the level of demand",
    ),
    Refusal(
        lambda model: model.has_moving_state and model.problem.settings.target_margin is not None,
        "{state} needs a spec without solver.target_margin",
        "that freezes the decision, which must change with the state",
    ),
    Refusal(
        lambda model: (
            model.has_moving_state
            and not isinstance(model.tables.compression, AutoCompression | NoCompression)
        ),
        '{state} needs a compression that is "auto" or "none"',
        "paths are runs of samples in their order, which clusters do not keep",
    ),
    Refusal(
        lambda model: (
            not isinstance(model.tables.radius, CalibratedRadius | FixedRadius) and model.delay
        ),
        '{state} needs a radius that is "calibrated" or "fixed" under a lead time or cycle',
        "the other radii assume independent atoms, and paths share their samples",
    ),
)


def check_capabilities(model: Features) -> None:
    """Raise ``SpecError`` for the first combination in ``REFUSALS`` that the model has."""
    for applies, what, why in REFUSALS:
        if applies(model):
            whole, transport = model.problem.feasible.whole, model.problem.transport.kind
            state = "inventory" if model.has_stock else "a state that the samples move"
            what = what.format(
                whole=whole.names[0] if whole else "", transport=transport, state=state
            )
            raise SpecError(f"{what}: {why}")
