"""The solvers, which find a decision and bounds on its worst case in a ball.

``method`` has the protocol, and ``table`` picks a solver and puts the ``reductions`` in front of
it. ``piecewise`` takes any piecewise problem, while ``hinge`` and ``newsvendor`` are faster for two
common shapes. ``quadratic`` and ``general`` take costs that are concave in ξ, and ``paper`` does so
as the paper does. ``whole`` searches among discrete decisions with any of them.
"""
