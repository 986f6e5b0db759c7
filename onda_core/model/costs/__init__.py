"""Cost functions f(x, ξ) and the protocols they meet.

``base`` has the protocols. The costs that are concave in ξ are ``quadratic``, ``portfolio`` and a
user's own (``custom``, checked by ``spot_check``, with gradients from ``autodiff``). The piecewise
ones are ``newsvendor``, ``mean_cvar`` and ``max_affine``, which share ``piecewise``; and
``formula``, which is a general sum of maxima (``terms``).
"""
