"""The solver for any cost that is concave in ξ, such as a user's own.

``bundle`` minimises over the decision, with its ``cuts`` and its ``metric``. For each decision,
``ascent`` finds the worst moves of the atoms, using ``parabolas`` where the coordinates do not
interact. ``evaluations`` keeps what is known of atoms that have not moved.
"""
