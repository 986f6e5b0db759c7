"""From a table's cells to samples, as a layout says. Most of it loads polars.

``table`` is the spec's [layout] table, and ``samples`` applies it to ``cells`` to give a ``sheet``.
On the way, ``dates`` recognises a date, ``times`` reads a column of them, ``periods`` and ``grid``
gather lines into rows, and ``beside`` picks up features and flags. ``frames`` does the same for a
pandas or polars frame.
"""
