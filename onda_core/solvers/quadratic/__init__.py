"""Quadratic costs.

``lasso`` finds each atom's reply, ``dual`` adds them up, and ``newton`` minimises that. Between
one sample and the next, ``band`` sums up the atoms whose replies keep their pattern, and ``warm``
takes Newton's steps on it in one compiled call.
"""
