"""From a table's cells to samples, as a layout says. Most of it loads polars."""
