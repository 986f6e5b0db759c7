"""Programs written against a release keep working, and the data that it stored opens whole."""

import json
import lzma
import tarfile
from pathlib import Path

import numpy as np
import pytest

from app.examples import example_spec
from tests.released import changes, marks, programs, stores
from tests.released.surface import REQUIRED, surface
from tests.servers import NatsServer

RECORDS = Path(__file__).parent
RELEASES = ("09e846f", "124777b", "051b132")


def recorded(release, name):
    return json.loads(lzma.decompress((RECORDS / release / f"{name}.json.xz").read_bytes()))


def unpack(release, kind, folder):
    with tarfile.open(RECORDS / release / f"{kind}.tar.xz") as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)  # from Python 3.11.4
        archive.extractall(folder)


MARKS = {
    release: json.loads((RECORDS / release / "marks.json").read_text()) for release in RELEASES
}
RESULTS = {release: recorded(release, "results") for release in RELEASES}
PROBLEMS = list(dict.fromkeys(name for cases in RESULTS.values() for name in cases))


def differences(then, now, where="", scale=1e-9):
    """Where ``now`` lacks or changes something of ``then``. It may have further keys."""
    if isinstance(then, dict) and isinstance(now, dict):
        for key, value in then.items():
            if key not in now:
                yield f"{where}/{key} is gone"
            else:
                # Near a smooth optimum, a decision is as exact as the root of the tolerance.
                floor = 1e-5 if key in ("decision", "auxiliary") else scale
                yield from differences(value, now[key], f"{where}/{key}", floor)
    elif isinstance(then, list) and isinstance(now, list) and len(then) == len(now):
        for index, pair in enumerate(zip(then, now, strict=True)):
            yield from differences(*pair, f"{where}/{index}", scale)
    elif now != (pytest.approx(then, rel=1e-6, abs=scale) if isinstance(then, float) else then):
        yield f"{where} was {then!r:.80}, and is {now!r:.80}"


def broken_promises(release, label, then, now):
    """The differences from a recorded result that its mark does not allow."""
    mark = MARKS[release]["marks"][label]
    return list(differences(changes.still_promised(label, mark, then), now))


def test_the_comparison_notices_losses_and_changes_but_not_additions():
    then = {"a": [1.0, "x"], "b": {"c": None}}
    assert not list(differences(then, {"a": [1.0 + 1e-9, "x"], "b": {"c": None, "d": 1}}))
    assert len(list(differences(then, {"a": [1.001, "y"], "b": {}}))) == 3


def test_only_an_estimate_may_be_revised(monkeypatch):
    monkeypatch.setattr(changes, "REVISED", {"forecast": "a line of the changelog"})
    then = [{"n": 5, "certificate": 1.0, "status": "optimal"}]
    assert changes.still_promised("a", marks.EXACT, then) == then
    assert changes.still_promised("a", "estimate: calibrated radius", then) == then
    revised = changes.still_promised("a", "estimate: calibrated radius, forecast", then)
    assert revised == [{"n": 5, "status": "optimal"}]


def test_the_changelog_names_each_revision_and_correction():
    changelog = " ".join((RECORDS.parents[1] / "CHANGELOG.md").read_text().split())
    corrections = [correction.announcement for correction in changes.CORRECTED.values()]
    for words in (*changes.REVISED.values(), *corrections):
        assert words in changelog


@pytest.mark.parametrize("release", RELEASES)
def test_every_name_argument_key_route_and_flag_is_still_offered(release, server):
    then, now = recorded(release, "surface"), surface(server.http.get("/openapi.json").json())
    now["metrics"] = programs.metrics(server)
    now["examples"] = {name: example_spec(name) for name in then["examples"]}
    for part in ("calls", "commands", "spec"):  # one that was required may gain a default
        for owner, arguments in then[part].items():
            for name in (name for name, found in arguments.items() if found["default"] == REQUIRED):
                now[part][owner][name]["default"] = REQUIRED
    assert not list(differences(then, now))
    assert now["examples"] == then["examples"]
    newly_required = [
        (owner, name)
        for part in ("calls", "commands", "routes", "spec")
        for owner, arguments in then[part].items()
        for name, argument in now[part][owner].items()
        if name not in arguments and argument["default"] == REQUIRED
    ]
    assert not newly_required


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_released_spec_keeps_its_results(name):
    solved = {}  # most problems are the same in each release
    for release in (release for release in RELEASES if name in RESULTS[release]):
        case, label = RESULTS[release][name], f"results: {name}"
        problem = json.dumps([case["spec"], case["batches"]])
        if problem not in solved:
            solved[problem] = programs.results(case["spec"], case["batches"])
        assert not broken_promises(release, label, case["results"], solved[problem])
        causes = [result.get("cause") for result in solved[problem]]
        assert causes == MARKS[release]["causes"].get(label, [None] * len(causes))


@pytest.mark.filterwarnings("ignore:RobustPortfolio")
@pytest.mark.parametrize("release", RELEASES[1:])
def test_the_estimators_keep_their_results(release):
    for k, (*fit, then) in enumerate(recorded(release, "estimators")):
        assert not broken_promises(release, f"estimator: {k}", then, programs.predictions(*fit))


@pytest.mark.parametrize("name", programs.CONVERSATIONS)
def test_the_routes_answer_as_they_did(name, server):
    now, label = (
        programs.conversation(server, programs.CONVERSATIONS[name]),
        f"conversation: {name}",
    )
    releases = [release for release in RELEASES if label in MARKS[release]["marks"]]
    assert releases
    for release in releases:
        assert not broken_promises(release, label, recorded(release, name), now)


@pytest.mark.parametrize("kind", ["sqlite", "nats"])
@pytest.mark.parametrize("release", RELEASES)
def test_a_released_store_opens_whole_and_carries_on(release, kind, tmp_path):
    unpack(release, kind, tmp_path)
    then = recorded(release, kind)
    with (
        NatsServer(tmp_path) as nats,
        stores.node(tmp_path, nats.url if kind == "nats" else "onda.db") as server,
    ):
        stored = stores.contents(server)
        assert stored.keys() == then["stored"].keys()
        assert not list(differences(then["stored"], stored))
        # The release stopped 4e-5 short of this optimum, well within its tolerance for the cost.
        mean = np.vstack([stores.rows(5, 1), stores.rows(1, 1, 7)]).mean()
        assert then["next"]["default"]["decision"] == pytest.approx([(0.5 - mean) / 2], abs=4e-5)
        then["next"]["default"]["decision"] = [(0.5 - mean) / 2]
        now = stores.carry_on(server, stored)
        assert not list(differences(then["next"]["repeats"], now["repeats"]))
        for name in stored:
            assert not broken_promises(release, f"stream: {name}", then["next"][name], now[name])
        (cause,) = MARKS[release]["causes"]["stream: failed"]
        assert marks.cause_of(stored["failed"]["certificate"]["message"]) == cause
        ignored = {
            json.loads(line)["stream"]
            for line in server.log.splitlines()
            if "snapshot_ignored" in line
        }
        assert ignored <= {
            "long-season"
        }  # whose forecast is revised, and learnt from the log again
