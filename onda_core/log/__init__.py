"""A stream's log: what may be added to it, what still counts, and how it is played to a loop."""
