import json
import subprocess
import sys

import numpy as np
import pytest

from app.examples import NAMES, example_spec, example_text
from app.examples.simulate import simulate
from app.reports.replay import walk_forward
from app.reports.study import best_cost
from onda_client import Client, ClientError
from onda_core.layout.sheet import Sheet
from tests import oracle
from tests.servers import free_port, onda
from tests.tables.forms import DEMAND, workbook
from tests.tables.shapes import SHAPES

CVAR = (
    '[cost]\nkind = "mean_cvar"\n[support]\nlower = -1\n[radius]\nkind = "fixed"\nvalue = 0.002\n'
)


def test_help_does_not_load_the_compiler():
    script = "import sys, app.cli.main, app.tables.read; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script]).strip() == b"False"
    assert "replay" in onda("--help", cold=True)[1]
    assert onda("--version", cold=True)[1].startswith("onda 0.")


def test_example():
    assert [line.split()[0] for line in onda("example")[1].splitlines()] == list(NAMES)
    assert onda("example", "study1", cold=True)[1] == example_text("study1")


def test_solve_takes_columns_from_the_header_and_prices_from_stdin(tmp_path, prices):
    (tmp_path / "spec.toml").write_text(CVAR)
    code, out, notes = onda(
        "solve",
        "spec.toml",
        "-",
        "--prices",
        "--json",
        cwd=tmp_path,
        stdin=prices[:501].to_csv().encode(),
    )
    assert (code, notes) == (0, "note: took the dates from column 1 (Date)\n")
    assert (json.loads(out)["certificate"], json.loads(out)["columns"]) == (
        pytest.approx(0.02397424, abs=1e-8),
        list(prices),
    )


def test_solve_prints_a_workbooks_decision_by_name(tmp_path):
    (tmp_path / "demand.xlsx").write_bytes(workbook(*DEMAND))
    spec = b'[cost]\nkind = "newsvendor"\nholding = 1\nshortage = 9'
    code, out, _ = onda(
        "solve", "-", "demand.xlsx", "--columns", "milk,bread", cwd=tmp_path, stdin=spec
    )
    assert (code, out.split()[-4:]) == (0, ["milk", "12000", "bread", "1250"])


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["solve", "absent.toml", "data.csv"], 2, "absent.toml: No such file"),
        (["solve", "study1", "data.csv"], 2, "data.csv: row 1: expected 3 values, got 1"),
        (["solve", "data.csv", "data.csv"], 2, "not a valid spec"),
        (["serve", "concave.toml"], 2, "cost.A must be positive semidefinite"),
        (["serve", "--port", "99999"], 2, "ONDA_PORT"),
        (["example", "study3"], 2, "choose from"),
        (["send", "data.csv", "--patience", "0", "--url", "URL"], 3, "cannot reach"),
    ],
)
def test_failures_are_one_line_with_a_useful_code(tmp_path, arguments, code, message):
    (tmp_path / "data.csv").write_text("1\n2\n")
    (tmp_path / "concave.toml").write_text('dimension = 1\n[cost]\nkind = "quadratic"\nA = [[-1]]')
    found, _, error = onda(
        *(a.replace("URL", f"http://127.0.0.1:{free_port()}") for a in arguments), cwd=tmp_path
    )
    assert (found, message in error, error.count("\n")) == (code, True, 1)


def test_send_is_repeatable_under_a_key_and_watch_follows(server, tmp_path):
    (tmp_path / "spec.toml").write_text(CVAR)
    target = "--url", server.url, "--stream", "sent"
    for _ in range(2):
        arguments = (
            "send",
            "-",
            "--spec",
            "spec.toml",
            "--batch",
            2,
            "--key",
            "monday",
            "--json",
            *target,
        )
        sent = json.loads(onda(*arguments, cwd=tmp_path, stdin=b"a;b\n1%;2%\n-1%;0\n3%;1%")[1])
        assert (sent["n_received"], sent["result"]["status"]) == (3, "optimal")
    assert server.http.get("/streams/sent").json()["columns"] == ["a", "b"]
    assert (
        json.loads(onda("watch", "--json", "--count", 1, *target, cold=True)[1]) == sent["result"]
    )
    assert onda("watch", "--url", server.url, "--stream", "absent")[0] == 2
    code, _, error = onda("send", "-", "--spec", "portfolio", *target, stdin=b"1,2")
    assert (code, "--replace" in error) == (2, True)


def test_the_client_rides_out_a_restart(start, returns):
    server = start(token="secret")
    with Client(server.url, "mine", token="secret") as client:
        client.create({"cost": {"kind": "mean_cvar"}})
        first = client.send(returns[:5], wait=30)["result"]
        feed = client.feed()
        assert next(feed) == first
        server.kill()
        server.start()
        assert client.send(returns.iloc[5])["n_received"] == 6
        assert next(entry for entry in feed if entry["n"] == 6)["seq"] > first["seq"]
        assert (
            client.evaluate(np.full(20, 0.05))["certificate"]
            >= client.get(min_n=6, wait=30)["certificate"]
        )
        with pytest.raises(ClientError, match="expected 20 values") as refusal:
            client.send([1, 2])
        assert refusal.value.status == 422
    with Client(server.url, token="wrong") as stranger, pytest.raises(ClientError, match="token"):
        next(stranger.feed())


def test_replay_never_looks_ahead():
    spec, rows = (
        example_spec("newsvendor") | {"dimension": 3},
        simulate("newsvendor", np.random.default_rng(0), 90),
    )
    altered = np.vstack([rows[:70], rows[70:] * 3])
    one, other = (walk_forward(spec, Sheet(data), 1, lambda *_: None) for data in (rows, altered))
    assert all(one.robust[row].result == other.robust[row].result for row in range(1, 71))
    assert one.robust[71].result != other.robust[71].result
    assert one.average[70].result.certificate == pytest.approx(oracle.solve(spec, rows[:70], 0))
    excess = rows[70] - one.robust[70].result.decision
    assert one.robust[70].realised == pytest.approx(
        np.maximum(excess * [3, 2, 2.5], -excess * [1, 0.8, 0.5]).sum()
    )


def test_replay_report_keeps_names_as_text(tmp_path, returns):
    returns.iloc[:130, :2].set_axis(["</script><b>x", "y"], axis=1).to_csv(tmp_path / "data.csv")
    code, out, _ = onda(
        "replay", "-", "data.csv", "--report", "out.html", stdin=CVAR.encode(), cold=True
    )
    assert (code, "sample average" in out, "realised CVaR" in out) == (0, True, True)
    assert "</script><b>x" not in (tmp_path / "out.html").read_text()


def test_study_1(tmp_path):
    code, out, _ = onda("study", 1, "--samples", 12, "--json", "--report", "out.html", cold=True)
    study = json.loads(out)
    assert (code, study["best_cost"], best_cost(1)) == (
        0,
        pytest.approx(-38.5),
        pytest.approx(-38.5),
    )
    for reference, auto in zip(study["runs"][:2], study["runs"][2:], strict=True):
        assert reference["certificates"][-1] == pytest.approx(auto["certificates"][-1], abs=1e-2)
    assert (tmp_path / "out.html").read_text().count("Plotly.newPlot(") >= 4


@pytest.mark.parametrize("name", ["-99.99 for a gap", "parquet, long", "items in rows"])
def test_the_readers_options_and_the_times_reach_a_solve(name, tmp_path):
    shape = SHAPES[name]
    (tmp_path / "data").write_bytes(
        shape.data if isinstance(shape.data, bytes) else shape.data.encode()
    )
    spec = "".join(
        f"{key}\xa0= {str(value).upper()!r}\n" for key, value in shape.spec["cost"].items()
    )
    flags = [
        f"--{k.replace('_', '-')}{'' if v is True else f'={v}'}" for k, v in shape.options.items()
    ]
    result = json.loads(
        onda("solve", "-", "data", "--json", *flags, stdin=f"[cost]\n{spec}".encode())[1]
    )
    assert (result["n"], result["columns"], result["as_of"]) == (
        len(shape.rows),
        ["oak", "elm"],
        shape.as_of,
    )


def test_send_retract_and_export(server):
    target = "--url", server.url, "--stream", "mended"
    days = "".join(f"2025-03-{k + 1:02},{k % 3 + (1e9 if k == 24 else 1)}\n" for k in range(26))
    _, _, notes = onda("send", "-", "--spec", "stocks", *target, stdin=f"day,a\n{days}".encode())
    assert "onda retract --rows 25" in notes
    assert "withdrew 1 samples" in onda("retract", "--rows", 25, *target, cold=True)[1]
    exported = onda("export", "--last", 2, *target, cold=True)[1]
    assert exported == "time,a\n2025-03-24,3.0\n2025-03-26,2.0\n"
