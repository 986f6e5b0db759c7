"""The general solver for piecewise costs and limits, which the tuned solvers hand over to.

It minimises one *risk*, the worst-case mean of a sum of maxima, while each other risk (a mean or a
CVaR) stays within its limit. Atoms that lie on the same side of every kink enter the programme as
one *group*, at their mean. That can only understate a convex function, so each programme gives a
lower bound, and one pass over the atoms gives the true value and the groups to split.

``solver`` runs that loop. ``groups`` divides the atoms, ``template`` has the rows that a group
adds, ``premium`` those for the radius, ``units`` the scaling, and ``programme`` the live model.
``support`` makes a risk honour the support's bounds. ``worst_case`` and ``split_atoms`` give the
adversary's distribution, and ``tightest`` explains limits that cannot be met.
"""
