"""One forecast for all items.

The panel of ``seasonal`` gives each item a first guess. ``guesses`` adds others, from the seasonal
``indices`` and the ``lags``, and the ``weights`` of a ``regression`` over all items combine them.
``history`` holds all that, and ``lessons`` lets it learn a row. ``events`` adds what the ``terms``
of features and holidays do. Each part learns from a row only after forecasting it, so there is
never a refit. Start reading at ``model``.
"""
