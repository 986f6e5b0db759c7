"""Rewritings of a problem into one that a solver takes, and of its answer back again.

Each is a ``Reduction`` (in ``base``), which says whether it applies, applies itself, and maps the
answer back. ``lowering`` turns a formula into a built-in cost, ``lifting`` replaces absolute values
by hidden variables, and ``basis`` makes the transport's norm a plain one. ``chain`` tries them in
that order until a solver takes what is left.
"""
