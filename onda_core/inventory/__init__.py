"""Ordering against stock and a lead time."""
