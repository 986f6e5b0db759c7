"""Offline runs and their HTML reports."""
