"""Two pieces with parallel slopes, such as mean-CVaR, a hinge loss or an absolute error.

Inside, the adversary only adds a premium: ε times the dual norm of the steeper slope. Outside,
``band`` keeps the atoms near the kink, ``model`` writes the problem as ``kinks``, and
``active_set`` solves it from the last solution, after ``interior_point`` if it is dense and cold.
"""
