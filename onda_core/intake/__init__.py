"""From what a user sends to the samples that count: labels, times, prices, repeats, mistakes."""
