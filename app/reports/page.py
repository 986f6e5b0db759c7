"""A self-contained HTML page of text, tables and plots."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from plotly import graph_objects
from plotly.offline import get_plotlyjs

from app.wording import figure

_MARGIN = {"t": 20, "l": 60, "r": 20, "b": 50}
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1b2430; max-width: 60rem; margin: 2rem auto;
       padding: 0 1rem }
table { border-collapse: collapse; display: block; overflow-x: auto }
th, td { padding: .3rem .9rem; text-align: left; border-bottom: 1px solid #dde2e8 }
"""


def page(title: str, sections: Iterable[str]) -> str:
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        f'<meta name="viewport" content="width=device-width"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style><script>{get_plotlyjs()}</script>"
        f"<h1>{escape(title)}</h1>{''.join(sections)}</html>"
    )


def section(title: str, text: str) -> str:
    return f"<h2>{escape(title)}</h2><p>{escape(text)}</p>"


def table(rows: Sequence[Sequence[object]]) -> str:
    def line(cells: Sequence[object], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(figure(cell))}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{line(rows[0], 'th')}{''.join(line(row, 'td') for row in rows[1:])}</table>"


def line(name: str, x: Sequence[Any], y: Any, **style: Any) -> dict[str, Any]:
    # Plotly reads markup in names, and a column's name is the user's text.
    shown = escape(name, False)
    return {"type": "scatter", "mode": "lines", "name": shown, "x": list(x), "y": y} | style


def plot(traces: Sequence[dict[str, Any]], **layout: Any) -> str:
    base = {"template": "plotly_white", "height": 400, "margin": _MARGIN}
    drawing = graph_objects.Figure(list(traces)).update_layout(**(base | layout))
    return drawing.to_html(full_html=False, include_plotlyjs=False, config={"displaylogo": False})
