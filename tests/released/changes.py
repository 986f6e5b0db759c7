"""The recorded results that today's code changes on purpose. The changelog must name each."""

import re
from collections.abc import Callable
from copy import deepcopy
from typing import NamedTuple
from unittest.mock import ANY

from tests.released.marks import estimates_of
from tests.released.stores import rows


class Correction(NamedTuple):
    announcement: str
    """Words of the changelog."""
    corrected: Callable
    """From the recorded result to the right one, or to the part of it that was right."""


_FIGURES = {
    "atoms",
    "audit",
    "auxiliary",
    "beta",
    "certificate",
    "confidence",
    "decision",
    "empirical_cost",
    "forecast",
    "guarantee",
    "limits",
    "message",
    "n_used",
    "radius",
    "reserve",
    "trade",
}
"""The fields of a certificate that an estimate moves."""


def without_figures(result):
    if isinstance(result, dict):
        return {key: without_figures(own) for key, own in result.items() if key not in _FIGURES}
    return [without_figures(own) for own in result] if isinstance(result, list) else result


def _stock_of_z(recorded):
    """The 500 were a's, which is now z. Each of two samples since has taken its share."""
    sold = rows(1, 2, 70)[0, 1] + rows(1, 2, 7)[0, 1]
    inventory = recorded["inventory"] | {"on_hand": [0.0, 500 - float(sold)]}
    return without_figures(recorded) | {"inventory": inventory}


def _without_thresholds(recorded):
    """Several thresholds are optimal, and the recorded one was whichever the solver ended on."""
    return [{key: own for key, own in step.items() if key != "auxiliary"} for step in recorded]


def _without_realised_cost(recorded):
    """At a radius of 500,000 the recorded threshold was off by 1e-8, and so was what it cost."""
    for step in (steps := deepcopy(recorded)):
        del step["audit"]["realised"]
    return steps


def _without_claim(recorded):
    """The offers of the coming days were not known, so the confidence was not true."""
    claim = {"confidence": None, "beta": None, "guarantee": "none"}
    return {key: own for key, own in recorded.items() if key != "message"} | claim


def _without_predictions(recorded):
    """The orders came of a forecast that has been revised. Their shape stays."""
    *certificates, orders = recorded
    return [*certificates, [[ANY] * len(row) for row in orders]]


_ONE_SOLVER = "the lowest of them is taken, with limits as without"
_EVENTS = "`seasonal` and `pooled` follow ordinary events"
REVISED = {"forecast": _EVENTS}
"""The estimates that have been improved, each with words of the changelog."""
_UNDER_VOLATILITY = re.compile("volatility|results: stocks")
"""The labels of results under the one forecast that has not been revised."""
CORRECTED = {
    "estimator: 4": Correction(_EVENTS, _without_predictions),
    "estimator: 5": Correction(_EVENTS, _without_predictions),
    "stream: renamed-stock": Correction("follow the recorded changes of columns", _stock_of_z),
    "stream: stocked": Correction("while a feature that matters is not given", _without_claim),
    "results: risk limit": Correction(_ONE_SOLVER, without_figures),
    "results: risk limit with trading": Correction(_ONE_SOLVER, _without_thresholds),
    "results: stocks, bounded": Correction(
        "is more exact at a huge radius", _without_realised_cost
    ),
}
"""The results that were wrong, by their label in ``marks.json``."""


def still_promised(label, mark, recorded):
    """What today's code must give of a recorded result."""
    if label in CORRECTED:
        recorded = CORRECTED[label].corrected(recorded)
    is_revised = estimates_of(mark) & REVISED.keys() and not _UNDER_VOLATILITY.search(label)
    return without_figures(recorded) if is_revised else recorded
