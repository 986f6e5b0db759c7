"""Quadratic costs: ``lasso`` and ``dual`` inside, and ``newton`` outside."""
