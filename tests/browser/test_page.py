"""The dashboard in a real browser: connecting, tokens and plots."""

import re

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.browser.actions import drop, press, submit, visit
from tests.servers import until

pytestmark = pytest.mark.xdist_group("browser")


def test_from_an_empty_server_to_a_certificate_and_through_a_restart(page, start):
    server = start(token="secret")
    page.goto(server.url)
    page.get_by_label("Token", exact=True).fill("wrong")
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("#token-dialog .error")).to_contain_text("valid token")
    page.get_by_label("Token", exact=True).fill("secret")
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("#empty")).to_contain_text("default is waiting for samples")

    page.get_by_role("button", name="New stream from a spec").click()
    page.get_by_label("Name", exact=True).fill("shop")
    page.locator("[name=example]").select_option("newsvendor")
    page.get_by_label("Take the columns from my data").check()
    page.get_by_role("button", name="Create").click()
    expect(page.locator("#empty")).to_contain_text("shop is waiting")

    page.get_by_role("button", name="Paste or upload").click()
    page.get_by_label("Or paste rows").fill("<img src=x>,tea\n10,\n")
    expect(page.locator("#today-dialog .error")).to_contain_text("row 2, column 2 (tea)")
    upload = {
        "name": "a.csv",
        "mimeType": "text/csv",
        "buffer": "<img src=x>;tea\n10,5;20\n".encode("utf-16"),
    }
    page.locator("#today-dialog [name=file]").set_input_files(upload)
    submit(page, "Store")
    expect(page.locator("#decision tbody th")).to_have_text(["<img src=x>", "tea"])
    expect(page.get_by_label("Order: <img src=x>")).to_have_value("10.5")
    page.locator("#more summary").click()
    expect(page.locator("#confidence")).to_have_text("No claim")
    expect(page.locator("#worst-plot .point")).to_have_count(1)  # the sample, which stays put

    server.kill()
    expect(page.locator("#connection")).to_have_text("reconnecting")
    server.start().certify("/streams/shop", [[10 + k % 7, 20] for k in range(99)])
    expect(page.locator("#confidence")).to_have_text("95%")
    server.post("/streams/shop", [[10 + k % 7 + 50 * (k > 40), 20] for k in range(80)])
    expect(page.locator("#alarm")).to_be_visible()
    page.get_by_label("Stream", exact=True).select_option("default")
    expect(page.locator("#streams a")).to_have_text(["shop: alarm"])


def test_the_demo_moves_and_the_api_page_renders(page, start):
    server = start("--demo")
    server.http.get("/streams/demo/certificate?min_n=1&wait=30")
    page.goto(server.url)
    expect(page.locator("#decision tbody th")).to_have_text(["rolls", "loaves", "cakes"])
    expect(page.locator("#samples")).to_have_text(re.compile(r"\d{3}"))
    page.locator("#more summary").click()
    expect(page.locator("#cost-plot .scatterlayer .js-line")).to_have_count(4)
    page.goto(f"{server.url}/docs")
    expect(page.get_by_text("/worst-case", exact=True)).to_be_visible()


def test_only_the_atoms_that_moved_are_drawn_as_moved(page, server):
    path = server.create(
        {"cost": {"kind": "mean_cvar"}, "radius": {"kind": "fixed", "value": 1e-3}}
    )
    rows = np.random.default_rng(0).normal(0, 0.01, (6000, 2))
    server.certify(path, rows)
    atoms = server.http.get(f"{path}/worst-case?limit=2500").json()["atoms"]
    moved = len(set(map(tuple, atoms)) - set(map(tuple, rows)))
    visit(page, server, path)
    page.locator("#more summary").click()
    expect(page.locator("#worst-note")).to_contain_text("6,000")
    drawn = page.evaluate(
        "(({x, marker}) => x.filter((_, k) => marker.size[k] ?? marker.size).length)"
        "(document.getElementById('worst-plot').data[1])"
    )
    assert 50 < drawn == moved < 250


def test_the_api_page_works_behind_a_path_prefix(page, server):
    def proxy(route):
        inner = route.request.url.replace("/tools/onda/", "/", 1)
        if inner == route.request.url:
            return route.fulfill(status=404)
        return route.fulfill(response=route.fetch(url=inner))

    page.route(f"{server.url}/**", proxy)
    page.goto(f"{server.url}/tools/onda/docs")
    page.get_by_text("/healthz", exact=True).click()
    page.get_by_role("button", name="Try it out").click()
    page.get_by_role("button", name="Execute").click()
    expect(page.locator(".live-responses-table")).to_contain_text('"ok"')


def test_a_file_that_a_form_cannot_take_is_not_dropped_in_silence(page, server):
    path = server.create({"cost": {"kind": "newsvendor", "holding": 1, "shortage": 4}})
    server.certify(path, [[5]])
    visit(page, server, path)
    error, held = page.locator("dialog[open] .error[role=alert]"), []
    page.locator("#open-settings").click()
    drop(page, "first.csv", "6\n")
    expect(error).to_have_text("This form takes no file.")
    page.keyboard.press("Escape")

    drop(page, "first.csv", "6\n")
    expect(page.locator("#today-counts")).to_contain_text("1 new")
    page.route(re.compile(r"/samples\?.*wait="), lambda route: held.append(route))
    press(page, "Store")
    drop(page, "second.csv", "7\n")
    expect(error).to_contain_text("The file was not taken")
    until(lambda: page.evaluate("0") or held)  # only a call lets Playwright deliver the request
    held[0].continue_()
    expect(page.locator("dialog[open]")).to_have_count(0)
    assert server.samples(path).tolist() == [[5], [6]]


def test_a_read_token_sees_no_control_that_it_cannot_use(page, start):
    server = start(token="secret", read_token="look")
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    path = server.create({"cost": cost, "inventory": {}}, "shop")
    server.certify(path, [[9000 if k == 50 else 5 + k % 3] for k in range(55)])
    page.goto(server.url)
    page.get_by_label("Token", exact=True).fill("look")
    page.keyboard.press("Enter")
    expect(page.locator("#data .wild")).to_have_text("9,000")
    expect(page.locator("dialog[open]")).to_have_count(0)
    drop(page, "more.csv", "1\n")
    assert set(page.locator("button:visible").all_text_contents()) == {
        "3 notes", "Download CSV", "Name", "On hand", "Order", "Show", "Later", "Earlier",
        "Use another token", "x1",
    }  # fmt: skip
    expect(page.locator("input:visible, dialog[open]")).to_have_count(0)
