"""What one decision leaves to the next: a *state*, and how it moves.

``base`` has the protocol, ``Dynamics``, which is all that the loop, the calibration, the audit and
the replay know of a state. Used as it is, it is the paper's problem, which has none. ``position``
implements it for what a trader holds, and ``stock`` for what a shop has on hand and on its way.
That has its moves and real costs in ``shop``, and its simulated orders in ``buyer``.

``paths`` keeps the runs of samples that a moving state is simulated on, and ``open_paths`` those
that are not whole yet. ``scenarios`` puts them around today's forecast.
docs/architecture.md has a recipe for adding another.
"""
