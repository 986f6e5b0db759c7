"""Piecewise-affine costs: ``scores`` inside, and ``aggregation`` outside."""
