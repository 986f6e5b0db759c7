"""The manual's examples."""

import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

from tests import forks
from tests.servers import ROOT


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run(command, server, script=None):
    environment = os.environ | {"ONDA_URL": server.url}
    done = subprocess.run(
        command, input=script and script.replace(":8000", f":{server.port}"),
        cwd=server.folder, env=environment, capture_output=True, text=True, timeout=120,
    )  # fmt: skip
    assert done.returncode == 0, done.stderr
    assert '"detail"' not in done.stdout
    return done.stdout


def follow(page, server, script=None, outputs=None, cold=False):
    """Type a page's commands, but for installing, and find each output that it shows."""
    script = re.sub(r"(?m)^.*pip install.*$", "", script or "".join(blocks(page, "sh")))
    # The lines that only write skfolio's prices to a file.
    python = forks.stand_in("python", forks.parent(sys.executable, forks.WORKERS))
    script = script.replace('python -c "from skfolio', f'{python} -c "from skfolio')
    if not cold:
        onda = forks.stand_in("onda", forks.parent(shutil.which("python")))
        script = f'onda() {{ {onda} "$@"; }}\n{script}'
    printed = run(["sh", "-e"], server, script)
    for shown in blocks(page, "text")[:outputs]:
        numbers = r"-?\d[\d.e-]*"
        pattern = r"\s+".join(
            f"({numbers})".join(map(re.escape, re.split(numbers, word))) for word in shown.split()
        )
        found = re.search(pattern, printed)
        assert found, printed
        for ours, theirs in zip(found.groups(), re.findall(numbers, shown), strict=True):
            assert ours == theirs or float(ours) == pytest.approx(float(theirs), rel=1e-3)
    return printed


@pytest.mark.skipif(not shutil.which("curl"), reason="the examples use curl")
def test_the_readme_and_the_manual_work_as_typed(start):
    server, (_, job, calls) = start(), blocks("README.md", "sh")
    *requests, feed = calls.splitlines()
    printed = follow("README.md", server, "\n".join([job, *requests]), cold=True)
    assert printed.count('"n":8314') == 2
    arguments = feed.replace(":8000", f":{server.port}").split()
    with subprocess.Popen(arguments, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as listener:
        assert any(b'"optimal"' in listener.stdout.readline() for _ in range(5))
        listener.kill()

    assert "withdrew 1 samples" in follow("docs/inventory.md", server, outputs=2)
    assert (server.folder / "order.csv").read_text() == blocks("docs/inventory.md", "text")[-1]
    script = "".join(blocks("docs/python.md", "python"))
    assert "\n[61.0]\n" in run(["python", "-"], server, script)

    run(["sh", "-e"], server, blocks("docs/operations.md", "sh")[0])
    assert start(store="backup.db").samples("/streams/shop").shape == (761, 7)


def test_the_portfolio_walk_through_works_as_typed(server):
    """Its replay of 33 years takes too long here, so it gets the last 300 days."""
    first, replay, trade = blocks("docs/portfolio.md", "sh")
    shorten = "(head -1 prices.csv; tail -300 prices.csv) > last.csv; mv last.csv prices.csv\n"
    printed = follow("docs/portfolio.md", server, first + shorten + replay + trade, outputs=1)
    assert ("mean return after costs" in printed, "trade -0.5" in printed) == (True, True)


def test_the_formula_walk_through_works_as_typed(server):
    examples = ROOT / "docs/examples"
    shutil.copytree(examples, server.folder / "docs/examples")
    follow("docs/formulas.md", server)
    (shown,) = blocks("docs/formulas.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads((examples / "wind.toml").read_text())


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                assert anchor in [
                    re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")
                    for heading in headings
                ], (
                    page.name,
                    anchor,
                )
