"""A stream whose columns have changed. The log is never rewritten, so a dropped column is kept.

An *era* covers the rows up to its ``stop``, from that of the era before. Its ``sources`` say, for
each present column, where it comes from: ``{"column": i}`` of the stored rows, one ``{"value": v}``
throughout, or ``{"values": [...]}`` with an entry for each row of the era.
"""

from typing import Any, TypedDict

from onda_core.intake.batch import Batch, blank

Source = dict[str, Any]


class Era(TypedDict):
    stop: int
    sources: list[Source]


def in_present_columns(batch: Batch, start: int, eras: list[Era]) -> Batch:
    """``batch`` starts at this row, and lies within one era."""
    begins = [0, *(era["stop"] for era in eras)]
    at = next((k for k, era in enumerate(eras) if start < era["stop"]), None)
    if at is None:
        return batch
    sources, offset = eras[at]["sources"], start - begins[at]
    stored = [source.get("column", 0) for source in sources]
    joined = [i for i, source in enumerate(sources) if "column" not in source]
    rows, fields = batch.rows.take(stored, axis=1), dict(batch.fields)
    for i in joined:
        past = sources[i]
        rows[:, i] = (
            past["value"] if "value" in past else past["values"][offset : offset + batch.size]
        )
    for name, values in fields.items():
        if values.ndim == 2:
            fields[name] = values.take(stored, axis=1)
            fields[name][:, joined] = blank(values.dtype)
    return Batch(rows, fields)


def after_change(eras: list[Era], rows: int, width: int, sources: list[Source]) -> list[Era]:
    """The eras once all ``rows`` take their columns from ``sources``, among today's ``width``."""
    if rows > (eras[-1]["stop"] if eras else 0):
        eras = [*eras, Era(stop=rows, sources=[{"column": i} for i in range(width)])]
    changed, start = [], 0
    for era in eras:
        composed = [
            era["sources"][source["column"]]
            if "column" in source
            else {"values": source["values"][start : era["stop"]]}
            if "values" in source
            else source
            for source in sources
        ]
        changed.append(Era(stop=era["stop"], sources=composed))
        start = era["stop"]
    return changed
