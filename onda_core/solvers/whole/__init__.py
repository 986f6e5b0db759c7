"""Discrete rules: branch and bound, over whichever solver takes the continuous problem."""
