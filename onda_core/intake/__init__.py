"""From what a user sends to the samples that count.

``parse`` turns lists, arrays and frames into a ``batch``: rows, with ``fields`` beside them such as
``times``, ``forecasts``, ``features`` and ``sold_out``. ``labels`` matches names with columns, and
``values`` checks the numbers. ``settings`` is the [samples] table, and ``returns`` converts prices.
``zone`` and ``clock`` give local times, while ``wild`` and ``stray_times`` notice likely slips.
"""
