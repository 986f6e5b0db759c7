"""A study as a table and as the paper's figures."""

import numpy as np

from app.reports.page import line, page, plot, section, table
from app.reports.study import SETUPS, STEPS_PER_PERIOD, Study
from onda_core.arrays import Matrix


def study_table(study: Study) -> list[tuple[object, ...]]:
    count = len(study.samples)
    marks = sorted({min(10, count), count})
    errors = [f"error at {n}" for n in marks]
    header = ("run", "atoms", "subproblems", "certificate", *errors, "settled", "seconds")
    return [header] + [
        (
            run.name,
            run.atoms[-1],
            run.subproblems[-1],
            run.certificates[-1],
            *(f"{study.errors(run)[n - 1]:.1%}" for n in marks),
            f"{run.settled}/{count}",
            f"{run.seconds:.2f}",
        )
        for run in study.runs
    ]


def study_page(study: Study) -> str:
    n, omega = range(1, len(study.samples) + 1), SETUPS[study.number].omega
    reference = [run for run in study.runs if run.method == "reference"]
    dash = {"reference": "solid", "auto": "dot"}
    errors = [line(r.name, n, study.errors(r), line={"dash": dash[r.method]}) for r in study.runs]
    ceiling = 2 * max(float(np.median(study.errors(run))) for run in study.runs) + 0.5
    results = f"J* = {study.best_cost:.6g}. A period has at most {STEPS_PER_PERIOD} steps."
    cover = f"{len(study.centres)} balls of radius {omega:g}, in the first three coordinates."
    return page(
        f"Study {study.number}",
        [
            section("Results", results),
            table(study_table(study)),
            section("The cover", cover),
            plot(_cover(study, omega), height=560, scene_aspectmode="data"),
            section("Atoms", "The size of the empirical distribution."),
            plot([line(run.name, n, run.atoms) for run in reference], xaxis_title="n"),
            section("Subproblems", "The problems CP that the reference method has solved so far."),
            plot([line(run.name, n, run.subproblems) for run in reference], xaxis_title="n"),
            section(
                "Relative error", "The certificate minus J*, over |J*|, at the end of each period."
            ),
            plot(errors, xaxis_title="n", yaxis_tickformat=".0%", yaxis_range=[-0.5, ceiling]),
        ],
    )


def _cover(study: Study, omega: float) -> list[dict[str, object]]:
    turn, tilt = np.meshgrid(np.linspace(0, 2 * np.pi, 13), np.linspace(0, np.pi, 9))
    sphere = omega * np.array(
        [np.cos(turn) * np.sin(tilt), np.sin(turn) * np.sin(tilt), np.cos(tilt)]
    )
    skin = {
        "type": "surface",
        "opacity": 0.12,
        "showscale": False,
        "hoverinfo": "skip",
        "colorscale": [[0, "#1565c0"], [1, "#1565c0"]],
    }
    balls = [
        skin | dict(zip("xyz", sphere + centre[:3, None, None], strict=True))
        for centre in study.centres
    ]
    samples = _dots("samples", study.samples, size=2, color="#555")
    return [samples, _dots("centres", study.centres, size=4, color="#1565c0"), *balls]


def _dots(name: str, points: Matrix, **marker: object) -> dict[str, object]:
    trace = {"type": "scatter3d", "mode": "markers", "name": name, "marker": marker}
    return trace | dict(zip("xyz", points.T[:3], strict=True))
