"""A stream whose columns have changed. The log is never rewritten, so a dropped column is kept.

An *era* covers the rows up to its ``stop``, from that of the era before. Its ``sources`` say, for
each present column, where it comes from: ``{"column": i}`` of the stored rows, one ``{"value": v}``
throughout, or ``{"values": [...]}`` with an entry for each row of the era.
"""

from typing import Any, TypedDict

from onda_core.intake.batch import Batch

Source = dict[str, Any]


class Era(TypedDict):
    stop: int
    sources: list[Source]


def in_present_columns(batch: Batch, start: int, eras: list[Era]) -> Batch:
    """``batch`` starts at this row, and lies within one era."""
    at = next((k for k, era in enumerate(eras) if start < era["stop"]), None)
    if at is None:
        return batch
    sources, offset = eras[at]["sources"], start - (eras[at - 1]["stop"] if at else 0)
    batch = batch.in_columns([source.get("column", -1) for source in sources])
    for i, source in enumerate(sources):
        if "value" in source:
            batch.rows[:, i] = source["value"]
        elif "values" in source:
            batch.rows[:, i] = source["values"][offset : offset + batch.size]
    return batch


def after_change(eras: list[Era], rows: int, width: int, sources: list[Source]) -> list[Era]:
    """The eras once all ``rows`` take their columns from ``sources``, among today's ``width``."""
    if rows > (eras[-1]["stop"] if eras else 0):
        eras = [*eras, Era(stop=rows, sources=[{"column": i} for i in range(width)])]
    changed, start = [], 0
    for era in eras:
        changed.append(Era(stop=era["stop"], sources=[_within(era, start, s) for s in sources]))
        start = era["stop"]
    return changed


def _within(era: Era, start: int, source: Source) -> Source:
    """A source among today's columns, as one among those of the era that begins at ``start``."""
    if "column" in source:
        return era["sources"][source["column"]]
    return {"values": source["values"][start : era["stop"]]} if "values" in source else source
