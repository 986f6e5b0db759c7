"""Figures and names as people read them, on a terminal or a page."""


def figure(value: object) -> str:
    return "-" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def percent(confidence: float | None) -> str:
    if confidence is None:
        return "no claim"
    return "over 99.9999%" if confidence > 0.999999 else f"{100 * confidence:.6g}%"


def printable(text: str) -> str:
    """A column's name must not send control codes to a terminal, or end a comment."""
    return "".join(c if c.isprintable() else " " for c in text)
