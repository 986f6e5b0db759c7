"""The dashboard in a real browser."""

import os
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from benchmarks import datasets

pytestmark = pytest.mark.xdist_group("browser")
CHROMIUM = os.environ.get("CHROMIUM") or next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def window():
    """Shared, as each new one costs Chromium seconds. The page keeps nothing beyond its tab."""
    if not CHROMIUM:
        pytest.skip("needs Chromium on PATH, or its path in CHROMIUM")
    with sync_playwright() as playwright:
        # Without a graphics card, emulating one costs more than drawing directly.
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--disable-gpu"])
        context = browser.new_context(viewport={"width": 390, "height": 800})
        context.new_page()  # or the window would close with each test's tab
        yield context
        browser.close()


@pytest.fixture
def page(window):
    with window.new_page() as page:
        problems = []
        page.on("pageerror", problems.append)
        page.on(
            "request",
            lambda r: (
                r.url.startswith(("http://127.0.0.1", "data:", "blob:")) or problems.append(r.url)
            ),
        )
        yield page
    assert not problems


def test_from_an_empty_server_to_a_certificate_and_through_a_restart(page, start):
    server = start(token="secret")
    page.goto(server.url)
    page.get_by_label("Token").fill("wrong")
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("#token-dialog .error")).to_contain_text("valid token")
    page.get_by_label("Token").fill("secret")
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("#empty")).to_contain_text("default is waiting for samples")

    page.get_by_role("button", name="New stream").click()
    page.get_by_label("Name", exact=True).fill("shop")
    page.locator("[name=example]").select_option("newsvendor")
    page.get_by_label("Take the columns from my data").check()
    page.get_by_role("button", name="Create").click()
    expect(page.locator("#empty")).to_contain_text("shop is waiting")

    page.get_by_role("button", name="Paste or upload").click()
    page.get_by_label("Paste rows").fill("<img src=x>,tea\n10,\n")
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#samples-dialog .error")).to_contain_text("row 2, column 2 (tea)")
    upload = {
        "name": "a.csv",
        "mimeType": "text/csv",
        "buffer": "<img src=x>;tea\n10,5;20\n".encode("utf-16"),
    }
    page.locator("#samples-dialog [name=file]").set_input_files(upload)
    page.get_by_role("button", name="Send").click()
    expect(page.locator("#decision tr")).to_have_text(["<img src=x>10.5", "tea20"])
    expect(page.locator("#confidence")).to_have_text("No claim")
    expect(page.locator("#worst-plot .point")).to_have_count(1)  # the sample, which stays put
    assert page.evaluate("document.documentElement.scrollWidth") <= 390

    server.kill()
    expect(page.locator("#connection")).to_have_text("reconnecting")
    server.start().certify("/streams/shop", [[10 + k % 7, 20] for k in range(99)])
    expect(page.locator("#confidence")).to_have_text("95%")
    server.post("/streams/shop", [[10 + k % 7 + 50 * (k > 40), 20] for k in range(80)])
    expect(page.locator("#alarm")).to_be_visible()
    expect(page.locator("#streams a")).to_have_text(["shop: alarm", "default"])


def drop(page, name, text):
    files = page.evaluate_handle(
        """([name, text]) => {
            const transfer = new DataTransfer();
            transfer.items.add(new File([text], name));
            return transfer;
        }""",
        [name, text],
    )
    page.dispatch_event("body", "drop", {"dataTransfer": files})


def test_from_dropped_prices_to_a_decision_its_replay_and_a_trade(page, server, prices):
    page.goto(server.url)
    drop(page, "my prices.csv", prices[-400:].to_csv())
    expect(page.locator("#start-summary")).to_contain_text("Daily prices of 20 assets: 400 rows")
    page.get_by_label("Most in one asset").fill("20")
    page.get_by_role("button", name="Get the decision").click()
    expect(page.locator("#replay-text")).to_contain_text("than the plain sample average")
    expect(page.locator("#confidence")).to_have_text("95%")
    expect(page.locator("#recent-plot .xtick").first).to_contain_text("2022")
    published = server.http.get("/streams/my-prices/certificate").json()
    assert max(published["decision"]) == 0.2

    page.get_by_role("button", name="What I hold").click()
    page.locator("[name=position]").fill("AMD, 1")
    page.get_by_role("button", name="Save").click()
    expect(page.locator("#decision tr", has_text="AMD")).to_contain_text("-1")
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    table = pd.read_csv(download.value.path(), index_col="name")
    assert table["decision"].tolist() == pytest.approx(published["decision"])
    assert table.loc["AMD", "trade"] == -1
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_from_dropped_long_sales_to_an_order_and_withdrawing_a_wild_day(page, server):
    sales = datasets.shop("yaz").sales.rename(columns={"fish": "=fish"})[-300:].copy()
    sales.iloc[-3, 0] = 9000
    rows = sales.stack().rename("sales").rename_axis(["date", "item"])
    page.goto(server.url)
    drop(page, "restaurant.csv", rows[rows > 0].to_csv())
    expect(page.locator("#start-summary")).to_contain_text("Daily demand of 7 items")
    page.get_by_label("And a missed sale?").fill("9")
    page.get_by_role("button", name="Get the decision").click()
    expect(page.locator("#cost")).to_have_text("for 2015-11-08")
    assert server.http.get("/streams/restaurant").json()["spec"]["cost"]["shortage"] == 9

    page.on("dialog", lambda question: question.accept())
    page.get_by_role("button", name="Withdraw 298").click()
    expect(page.locator("#replay-note")).to_contain_text("The samples have changed")
    page.get_by_role("button", name="Run again").click()
    expect(page.locator("#replay-text")).to_contain_text(re.compile(r"cost [23]\d.\d% less"))
    expect(page.locator("#recent-plot .legendtext")).to_have_text(["forecast", "order", "demand"])
    with page.expect_download() as download:
        page.get_by_role("button", name="Download CSV").click()
    assert '"\'=fish"' in download.value.path().read_text()


def test_a_thousand_items_can_be_searched(page, server):
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    path = server.create({"cost": cost, "columns": [f"sku {i}" for i in range(1000)]})
    server.certify(path, [np.arange(1000)] * 3)
    page.goto(f"{server.url}/#{path.rpartition('/')[2]}")
    expect(page.locator("#decision-note")).to_have_text("The largest 60 of 1,000.")
    page.get_by_label("Find by name").fill("sku 123")
    expect(page.locator("#decision tr")).to_have_text(["sku 123123"])


def test_the_demo_moves_and_the_api_page_renders(page, start):
    server = start("--demo")
    server.http.get("/streams/demo/certificate?min_n=1&wait=30")
    page.goto(server.url)
    expect(page.locator("#decision th")).to_have_text(["rolls", "loaves", "cakes"])
    expect(page.locator("#samples")).to_have_text(re.compile(r"\d{3}"))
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
    page.goto(f"{server.url}/#{path.rpartition('/')[2]}")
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
