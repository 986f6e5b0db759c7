"""The manual's examples."""

import os
import re
import shutil
import subprocess

import pytest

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


@pytest.mark.skipif(not shutil.which("curl"), reason="the examples use curl")
def test_the_readme_and_the_manual_work_as_typed(start):
    server, (_, first, own_data) = start(), blocks("README.md", "sh")
    *requests, feed = first.splitlines()
    for request in requests:
        assert '"status":"optimal"' in run(["sh", "-e"], server, request)
    arguments = feed.replace(":8000", f":{server.port}").split()[1:]
    with subprocess.Popen(
        ["python", *arguments], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as listener:
        assert any(b'"optimal"' in listener.stdout.readline() for _ in range(5))
        listener.kill()
    assert "sent 2 samples to mine" in run(["sh", "-e"], server, own_data)

    printed = run(["sh", "-e"], server, "".join(blocks("docs/inventory.md", "sh")))
    assert blocks("docs/inventory.md", "text")[0] in printed
    script = "".join(blocks("README.md", "python") + blocks("docs/python.md", "python"))
    assert " 0.95\n" in run(["python", "-"], server, script)

    run(["sh", "-e"], server, blocks("docs/operations.md", "sh")[0])
    assert start(store="backup.db").samples("/streams/shop").shape == (366, 3)


def test_links_in_the_manual_lead_somewhere():
    for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")]:
        for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text())
                assert anchor in [heading.lower().replace(" ", "-") for heading in headings], (
                    page.name,
                    anchor,
                )
