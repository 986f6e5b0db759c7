"""Prints two simulated years of a 50 MW wind farm's output at noon, as CSV."""

import numpy as np

speed = 9 * np.random.default_rng(0).weibull(2.5, 730)
print("wind", *(50 * np.clip((speed - 3) / 9, 0, 1) ** 2).round(1), sep="\n")
