"""Which recorded results are exact, which are estimates, and why the failed ones failed.

What a spec defines exactly keeps its value in every later release. An estimate may change to
correct a poor result, if the changelog names it. Each release's ``marks.json`` has a line for each
of its results.
"""

import re

EXACT = "exact"
_ESTIMATE = "estimate: "
CAUSES = {
    "unbounded": "the problem is unbounded",
    "limit": "the limit .* cannot be met",
    "turnover": "trading.max_turnover .* cannot bring the position",
}
"""The words that name each cause of ``failed``. The rest of a message may improve."""


def cause_of(message):
    return next((cause for cause, words in CAUSES.items() if re.search(words, message)), message)


def estimates_in(spec, has_sold_out_cells=False):
    """The estimates that the results of this spec rest on."""
    forecast, transport = spec.get("forecast", {}), spec.get("transport", {})
    is_elliptic = transport.get("kind") == "mahalanobis" and "covariance" not in transport
    scale = transport.get("scale")
    applies = {
        "calibrated radius": spec.get("radius", {}).get("kind", "calibrated") == "calibrated",
        "forecast": forecast.get("kind", "none") not in ("none", "given"),
        "holidays": "holidays" in forecast,
        "look-ahead": "inventory" in spec,
        "sold-out demand": has_sold_out_cells or spec.get("samples", {}).get("sales", False),
        "shape of the ball": is_elliptic or (isinstance(scale, str) and scale == "auto"),
    }
    return [name for name, is_used in applies.items() if is_used]


def mark_for(estimates):
    return _ESTIMATE + ", ".join(estimates) if estimates else EXACT


def estimates_of(mark):
    return set() if mark == EXACT else set(mark.removeprefix(_ESTIMATE).split(", "))
