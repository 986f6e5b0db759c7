"""The radius, the confidence that goes with it, and the check of both on later samples.

``schedules`` gives βₙ, and a ``policy`` turns it into a radius. Those in ``radii`` are formulas.
``calibration`` makes the certificate reach the confidence bound of ``margin``, by the search in
``fit``; ``joint`` does so under limits, and ``paths`` for a state that the samples move. ``audit``
tests the promises on later samples, ``reserve`` makes up for broken ones, and ``sales`` notices
samples that the decisions have cut short.
"""
