"""Discrete rules: branch and bound, over whichever solver takes the continuous problem.

``search`` keeps the open branches and the best decision so far. ``branching`` chooses the entry
that a branch is divided on.
"""
