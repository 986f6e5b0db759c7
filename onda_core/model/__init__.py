"""What is being solved: costs, allowed decisions, the support and the ball.

A ``problem`` has all that does not change with the data: one of the ``costs``, any ``limits``, and
the ``feasible`` set that the ``decision`` table builds from bounds, ``rules``, ``distance`` and
``whole`` numbers. A ``ball`` has all that does: the atoms, the radius, and the ``metric`` that the
``transport`` table gives. ``blocks`` and ``programmes`` help to write and solve linear programmes.
"""
