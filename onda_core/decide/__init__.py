"""The outer minimum: the decision with the lowest certificate."""
