"""A shop's evening and an investor's, in a real browser."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from benchmarks import datasets
from tests.browser.actions import DESKTOP, PHONE, downloaded, drop, press, start_from, submit, visit

pytestmark = pytest.mark.xdist_group("browser")


def in_lines(sales):
    return sales.stack().rename("sold").rename_axis(["date", "item"]).reset_index()


def workbook(frame):
    frame.to_excel(data := io.BytesIO(), index=False)
    return data.getvalue()


def test_a_restaurants_evening_on_a_phone(page, server):
    sales = datasets.shop("yaz").sales[["fish", "chicken", "lamb"]][-152:].copy()
    sales.columns, path = ["+fish", "chicken", "lamb"], "/streams/restaurant"
    sales.iloc[-5, 2] = 900
    lines = in_lines(sales).assign(takings=lambda frame: 7.5 * frame["sold"])
    start_from(page, server, "restaurant.csv", lines[:-6].to_csv(index=False))
    page.get_by_label("Role of takings").select_option("value")
    expect(page.locator("#start-dialog .error")).to_contain_text("Only one column")
    page.get_by_label("Role of sold").select_option("ignore")
    expect(page.locator("#start-rows")).to_contain_text("6,750")
    page.get_by_label("Role of sold").select_option("value")
    page.get_by_label("Role of takings").select_option("ignore")
    expect(page.locator("#start-rows")).to_contain_text("900")
    page.get_by_label("Lead time").fill("1")
    submit(page, "Get the decision")
    expect(page.locator("#replay-text")).to_contain_text(re.compile("Cost .* Fill rate"))
    assert page.locator("#decision").bounding_box()["y"] < PHONE["height"] / 3

    # The typo is mended by keyboard, and the export that still has it does not bring it back.
    page.get_by_role("button", name="Earlier").focus()
    for key in ("Tab", "ArrowDown", "ArrowDown", "ArrowRight", "ArrowRight", "Enter", "9", "Enter"):
        page.keyboard.press(key)
    expect(page.locator("#data .wild")).to_have_count(0)
    expect(page.locator("dialog[open]")).to_have_count(0)
    lines.loc[3, "sold"] += 1
    drop(page, "export.xlsx", workbook(lines[:-3]))
    expect(page.locator("#today-counts")).to_have_text("1 new, 149 repeated, 1 changed.")
    assert len(server.samples(path)) == 150
    submit(page, "Store")
    expect(page.locator("#serves")).to_have_text("for 2015-11-08")
    expect(page.locator("#replay-note")).to_contain_text("The samples have changed")
    sales.iloc[-5, 2], sales.iloc[1, 0] = 9, sales.iloc[1, 0] + 1
    assert server.samples(path).tolist() == sales[:-1].to_numpy().tolist()

    press(page, "Stock")
    page.get_by_label("Arrives next: lamb").fill("20")
    page.get_by_label("Or pasted").fill("Chicken 12\nlamb 4")
    submit(page)
    expect(page.locator("#decision tr", has_text="lamb").locator("td").nth(1)).to_have_text("20")
    page.get_by_label("Order: +fish").fill("17")
    order = downloaded(page)["order"]
    proposed = server.http.get(f"{path}/certificate").json()["decision"]
    assert order.to_dict() == {"'+fish": 17, "chicken": proposed[1], "lamb": proposed[2]}
    assert order.dtype == int
    page.get_by_role("button", name="Placed").dblclick()
    expect(page.locator("#decision-note")).to_contain_text("has been placed")
    stock = server.http.get(f"{path}/certificate").json()["inventory"]
    assert [stock["on_hand"], *stock["arriving"]] == [[0, 12, 4], [0, 0, 20], order.tolist()]
    assert downloaded(page)["order"].equals(order)
    page.get_by_label("Order: lamb").fill("5")
    expect(page.locator("#placed")).to_have_attribute("aria-disabled", "false")
    press(page, "Save changes")
    expect(page.locator("#decision thead")).to_contain_text("Short by")
    stock = server.http.get(f"{path}/certificate?wait=30").json()["inventory"]
    assert stock["arriving"] == [[0, 0, 20], [17, proposed[1], 5]]

    drop(page, "export.csv", "date,item,sold\n2015-11-07,lamb,24\n2015-11-07,tofu,3\n")
    press(page, "Add the new items")
    expect(page.locator("#today-counts")).to_have_text("1 new, 0 repeated, 0 changed.")
    submit(page, "Store")
    expect(page.locator("#decision tbody th")).to_have_text([*sales.columns, "tofu"])
    page.get_by_label("Column to plot").select_option("lamb")
    legend = page.locator("#recent-plot .legend")
    expect(legend).to_contain_text(re.compile("on hand.*arriving.*order.*sales.*sold out"))
    page.get_by_role("button", name="lamb, 2015-11-07: 24, sold out").click()
    submit(page, "Withdraw the row")
    expect(page.locator("#serves")).to_have_text("for 2015-11-08")
    press(page, "Add today's file")
    page.get_by_label("Or paste rows").fill("2015-11-07,0,0,24,3")
    expect(page.locator("#today-counts")).to_have_text("0 new, 0 repeated, 1 changed.")
    page.keyboard.press("Escape")
    expect(page.locator("dialog[open]")).to_have_count(0)


def test_six_hundred_items_at_a_desk(page, server):
    weeks = pd.date_range("2024-01-01", periods=31, freq="7D").strftime("%Y-%m-%d")
    counts = np.random.default_rng(0).poisson(np.linspace(0.5, 30, 600)[:, None], (600, 31))
    sales = pd.DataFrame(counts, pd.Index([f"sku {i}" for i in range(600)], name="item"), weeks)
    page.set_viewport_size(DESKTOP)
    start_from(page, server, "chain.csv", sales.iloc[:, :-1].to_csv())
    expect(page.get_by_label("Each line is an item")).to_be_checked()
    submit(page, "Get the decision")
    expect(page.locator("#decision tbody tr")).to_have_count(600)

    press(page, "Settings")
    page.get_by_label("Lead time, in periods").fill("1\nsku 599 = 2")
    for wrong, cause in (("six", "is not a number"), ("skew 599 = 12", "did you mean 'sku 599'?")):
        page.get_by_label("Pack size", exact=True).last.fill(f"1\n{wrong}")
        press(page, "Save")
        expect(page.locator('[id="error-decision.step"]')).to_contain_text(cause)
    page.get_by_label("Pack size", exact=True).last.fill("1\nsku 599 = 12")
    submit(page)
    drop(page, "chain.csv", sales.to_csv())
    expect(page.locator("#today-counts")).to_have_text("1 new, 30 repeated, 0 changed.")
    submit(page, "Store")
    expect(page.locator("#samples")).to_have_text("31")
    held = []  # the list is dropped while the form is still being fetched, as on a slow network
    page.route("**/orders", lambda route: held.append(route))
    with page.expect_request("**/orders"):
        press(page, "Stock")
    drop(page, "stock.csv", sales.iloc[:, :1].set_axis(["on hand"], axis=1).to_csv())
    for route in held:
        route.continue_()
    page.unroute("**/orders")
    expect(page.locator("#amounts-notes")).to_contain_text("'on hand' as on hand")
    page.get_by_label("Find a line").press_sequentially("sku 599")
    page.get_by_label("On hand: sku 599").fill("0")
    submit(page)

    press(page, "On hand")
    most = page.locator("#decision tbody td").first
    expect(most).to_have_text(str(counts[:-1, 0].max()))
    page.get_by_label("Find by name").fill("sku 599")
    expect(page.locator("#decision tbody th")).to_have_text(["sku 599"])
    expect(page.locator("#placed")).to_have_attribute("aria-disabled", "false")
    order = downloaded(page)["order"].to_numpy()
    assert (len(order), order[-1] % 12, order[-1] > 0) == (600, 0, True)
    press(page, "Placed")
    expect(page.locator("#decision-note")).to_contain_text("has been placed")
    arriving = server.http.get("/streams/chain/certificate").json()["inventory"]["arriving"]
    assert arriving == [[0] * 600, [*order[:-1], 0], [0] * 599 + [order[-1]]]
    expect(page.locator("#take-back")).to_have_attribute("aria-disabled", "false")
    press(page, "Not placed")
    expect(page.locator("#placed")).to_have_text("Placed")
    assert downloaded(page)["order"].tolist() == order.tolist()
    server.http.delete("/streams/chain")


@pytest.mark.parametrize("size", [DESKTOP, PHONE], ids=["desk", "phone"])
def test_an_investors_evening(page, server, prices, size):
    prices, name = prices[["AAPL", "JNJ", "KO", "XOM"]][-300:], f"prices-{size['width']}"
    page.set_viewport_size(size)
    start_from(page, server, f"{name}.csv", prices[:-2].to_csv())
    expect(page.locator("#start-summary")).to_contain_text("Daily prices of 4 assets: 298 rows")
    page.get_by_label("Most in one asset").fill("40")
    submit(page, "Get the decision")
    felt = "Return .*: within the noise. Volatility .* CVaR .* Turnover "
    expect(page.locator("#replay-text")).to_contain_text(re.compile(felt))
    expect(page.locator("#replay")).not_to_contain_text(re.compile(r"cost [\d.]+% less"))
    drop(page, "today.csv", prices[-5:].to_csv())
    expect(page.locator("#today-counts")).to_have_text("2 new, 3 repeated, 0 changed.")
    submit(page, "Store")

    press(page, "What I hold")
    drop(page, "broker.csv", "Symbol,Shares,Price,Value\nAAPL,400,150,60000\nko,500,60,30000\n")
    expect(page.get_by_label("Worth: KO")).to_have_value("30000")
    page.get_by_label("Worth: cash").fill("10000")
    submit(page)
    expect(page.locator("#decision tr", has_text="AAPL")).to_contain_text("60,000")
    target = np.array(server.settled(f"/streams/{name}", 300)["decision"])
    assert target.max() == 0.4
    assert downloaded(page)["trade"].tolist() == pytest.approx(1e5 * target - [6e4, 0, 3e4, 0])
    expect(page.locator("#decision thead th")).to_have_text(["Name", "Target", "Held", "Trade"])


def test_a_formula_and_a_limit_are_set_in_the_form(page, server):
    cost = {"kind": "newsvendor", "holding": 1, "shortage": 4}
    path = server.create({"cost": cost, "columns": ["a", "b"], "solver": {"seed": 3}})
    server.certify(path, np.random.default_rng(0).gamma(9, 2, (150, 2)))
    visit(page, server, path)
    press(page, "Settings")
    page.get_by_role("combobox", name="Cost").select_option("formula")
    press(page, "Add a limit")
    page.get_by_label("Name of the limit").fill("<b>unmet")
    page.locator('[name="limit.0.at_most"]').fill("2")
    for key, wrong, cause, right in (
        ("cost.formula", "a*b", "product", "sum(pos(x - sample))"),
        ("limit.0.formula", "sum(pos(smaple - x))", "did you mean", "sum(pos(sample - x))"),
    ):
        page.locator('[name="limit.0.formula"]').fill("a")
        page.locator(f'[name="{key}"]').fill(wrong)
        press(page, "Save")
        expect(page.locator(f'[id="error-{key}"]')).to_contain_text(cause)
        page.locator(f'[name="{key}"]').fill(right)
    submit(page)
    expect(page.locator("#limits tr").nth(1).locator("th, td").nth(0)).to_have_text("<b>unmet")
    expect(page.locator("#limits td").nth(1)).to_have_text("2")
    assert server.http.get(path).json()["spec"] == {
        "cost": {"kind": "formula", "formula": "sum(pos(x - sample))"},
        "columns": ["a", "b"],
        "solver": {"seed": 3},
        "limit": [{"name": "<b>unmet", "at_most": 2, "formula": "sum(pos(sample - x))"}],
    }
