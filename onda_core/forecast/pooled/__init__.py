"""One forecast for all items.

``seasonal`` gives each item a first guess. ``indices`` and ``lags`` offer other guesses, and for
each horizon one ``regression`` over all items weighs them. ``events`` adds what features and
holidays do. Each part learns from a row only after forecasting it, so there is never a refit.
"""
