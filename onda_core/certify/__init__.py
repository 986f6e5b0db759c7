"""The inner maximum: the worst expected cost of one decision."""
