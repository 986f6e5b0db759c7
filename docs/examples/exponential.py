"""A cost that is not quadratic: effort that grows exponentially, for a saturating payoff."""

import numpy as np


class Exponential:
    """f(x, ξ) = Σᵢ exp(xᵢ) - xᵢξᵢ - log cosh ξᵢ, convex in x and concave in ξ."""

    decision_size = 10
    dimension = 10

    def value(self, x, samples):
        log_cosh = np.logaddexp(samples, -samples) - np.log(2)
        return np.exp(x).sum() - samples @ x - log_cosh.sum(axis=1)

    def decision_gradient(self, x, samples):
        return np.exp(x) - samples

    def sample_gradient(self, x, samples):
        return -x - np.tanh(samples)
