"""One table, saved in the ways that people save it."""

import codecs
import io
import json
from datetime import date, timedelta

from openpyxl import Workbook

RETURNS = (
    ["stocks", "bonds", "café"],
    [[0.015, -0.002, 0.0071], [-0.0325, 0.004, 0.0], [0.01, 0.0005, -0.011], [0.002, 0.001, 0.03]],
)
DEMAND = (
    ["bread", "milk", "œufs"],
    [[1250, 90, 40.5], [980, 12000, 35], [1100, 75, 42.25], [5, 80, 1000]],
)
SWAP = str.maketrans(",.", ".,")


def forms(names, rows):
    def text(cell=str, delimiter=",", header=names, end="\n", label=None, title=""):
        lines = [[*header]] if header else []
        lines += [[cell(value) for value in row] for row in rows]
        if label:
            lines = [[label(k - bool(header)), *line] for k, line in enumerate(lines)]
        quoted = [[f'"{c}"' if delimiter in c else c for c in line] for line in lines]
        return title + "".join(delimiter.join(line) + end for line in quoted)

    def day(k):
        return "Date" if k < 0 else str(date(2024, 1, 1) + timedelta(k))

    def german(value):
        return f"{value:,}".translate(SWAP)

    plain = {
        "clean": text(),
        "semicolons": text(lambda v: str(v).replace(".", ","), ";"),
        "semicolons, grouped": text(german, ";"),
        "semicolons, points": text(delimiter=";"),
        "quoted decimal commas": text(lambda v: str(v).replace(".", ",")),
        "tabs": text(delimiter="\t"),
        "spaces": text(delimiter=" "),
        "padded": text(lambda v: f" {v} "),
        "crlf": text(end="\r\n"),
        "cr": text(end="\r"),
        "empty rows": "\n" + text(end="\n,,\n\n"),
        "trailing delimiter": text(end=",\n"),
        "title": text(title="Report for 2024\n\n"),
        "padded title": text(title="Report,,\nAs of,2024-01-31,\n"),
        "comment": text(title="# made by hand, 3 columns\n"),
        "sep line": text(german, ";", title="sep=;\n"),
        "total": text(label=day) + "Total,1,2,3\n",
        "totals": text(label=day) + "Grand Total,1,2,3\nAverage,1,2,3\n",
        "unlabelled total": text(label=day)
        + ","
        + ",".join(str(sum(c)) for c in zip(*rows, strict=True)),
        "title with a year": text(title="Demand 2025,,\nMarch 2025\n"),
        "newest first": "".join(text(label=day).splitlines(True)[k] for k in (0, 4, 3, 2, 1)),
        "no header": text(header=None),
        "no header, dates": text(header=None, label=day),
        "no header, index": text(header=None, label=str),
        "upper case": text(header=[name.upper() for name in names]),
        "other order": "".join(",".join(map(str, row[::-1])) + "\n" for row in [names, *rows]),
        "dates": text(label=day),
        "german dates": text(
            german, ";", label=lambda k: "Datum" if k < 0 else f"0{k + 1}.02.2024"
        ),
        "pandas index": text(label=lambda k: "" if k < 0 else str(k)),
        "percent": text(lambda v: f"{100 * v:.10g}%"),
        "thousands": text(lambda v: f"{v:,}"),
        "thin spaces": text(lambda v: f"{v:,}".replace(",", "\u202f")),
        "apostrophes": text(lambda v: f"{v:,}".replace(",", "'")),
        "unicode minus": text(lambda v: str(v).replace("-", "−")),
        "accounting": text(lambda v: f"(${-v})" if v < 0 else f"${v}"),
        "exponents": text(lambda v: f"{v:.6E}"),
        "ndjson lists": "\n".join(map(json.dumps, rows)),
        "ndjson objects": "\r\n".join(
            json.dumps({"date": day(k)} | dict(zip(names, row, strict=True)))
            for k, row in enumerate(rows)
        ),
        "json": json.dumps({"samples": rows}, indent=2),
    }
    return {name: content.encode() for name, content in plain.items()} | {
        "bom": text().encode("utf-8-sig"),
        "utf-16": text(delimiter="\t", end="\r\n").encode("utf-16"),
        "utf-16 big-endian": codecs.BOM_UTF16_BE + text().encode("utf-16-be"),
        "utf-16 unmarked": text().encode("utf-16-le"),
        "windows-1252": text(german, ";").encode("cp1252"),
    }


def workbook(names, rows):
    book, content = Workbook(), io.BytesIO()
    for line in [
        ["A title"],
        [],
        ["Date", *names],
        *([date(2024, 1, k + 1), *r] for k, r in enumerate(rows)),
    ]:
        book.active.append(line)
    book.create_sheet("Notes").append(["Nothing here"])
    book.save(content)
    return content.getvalue()
