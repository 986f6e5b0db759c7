"""The ``onda`` command."""
