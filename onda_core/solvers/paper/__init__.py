"""The paper's method. In the order of its listings:

1. ``point_search``: Point Search, and ``estimate``, the bounds that one search gives.
2. ``frank_wolfe``: the classical and the away-step method.
3. ``cgen``: C-Gen, which alternates the two.
4. ``subgradient``: the decision steps of OnDA. The loop over n is ``onda_core.loop``.

I-Cover is ``onda_core.atoms.cover``.
"""
