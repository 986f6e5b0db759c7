"""Aggregation, as in ``piecewise``, for terms that share columns and for limits.

A *unit* is what the atoms are grouped for: one maximum of a mean, or the whole of a CVaR.
``template`` has each unit's rows, ``premium`` the Lipschitz constants, and ``programme`` the live
model; ``groups`` divides the atoms, and ``method`` splits them until the model is exact.
"""
