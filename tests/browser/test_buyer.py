"""A buyer's rounds with two suppliers, over several evenings, in a real browser."""

import re

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from tests.browser.actions import DESKTOP, PHONE, drop, press, submit, visit

pytestmark = pytest.mark.xdist_group("browser")
ITEMS, DAYS = ["milk", "<b>flour", "=sugar"], pd.date_range(end="2025-06-08", periods=217)
SALES = pd.DataFrame(np.random.default_rng(0).poisson([22, 6, 3], (217, 3)), DAYS, ITEMS)
SPEC = {
    "columns": ITEMS,
    "cost": {"kind": "newsvendor", "holding": 0.05, "shortage": 1.5},
    "inventory": {"lead_time": 2},
    "decision": {"step": 1},
}
SUNDAY = 209
"""The row of 1 June, after which both suppliers take an order."""


def shop_on(server, spec=SPEC):
    path = server.create(spec)
    server.http.post(f"{path}/samples", content=SALES[: SUNDAY + 1].to_csv()).raise_for_status()
    return path


def inventory_of(server, path):
    n = server.http.get(path).json()["n_received"]
    return server.settled(path, n)["inventory"]


def add_day(page, row, **changed):
    drop(page, "today.csv", SALES[row : row + 1].assign(**changed).to_csv())
    expect(page.locator("#today-counts")).to_be_visible()
    submit(page, "Store")
    expect(page.locator("#samples-note")).to_contain_text(str(DAYS[row].date()))


def when_ready(page, name):
    control = page.get_by_role("button", name=name, exact=True)
    expect(control).to_have_attribute("aria-disabled", "false")
    control.click()


def set_up_suppliers(page):
    press(page, "Suppliers")
    press(page, "Add a supplier")
    dairy, mill = page.locator("#supplier-boxes fieldset").all()
    for box, fields, days in (
        (dairy, {"Name": "dairy", "Lead time": "1"}, ["Tue", "Fri"]),
        (
            mill,
            {"Name": "mill", "Fee": "2.5", "Least value": "150", "% on time": "70, 20"},
            ["Wed"],
        ),
    ):
        for label, text in fields.items():
            box.get_by_label(label).fill(text)
        for day in days:
            box.get_by_label(day).check()
    press(page, "Save")
    expect(page.locator("#suppliers-dialog .error")).to_contain_text("For mill, the percentages")
    mill.get_by_label("% on time").fill("70, 30")
    submit(page)

    items = "item,supplier,price,pack\nmilk,dairy,0.9,6\n<b>flour,{},4,\n=sugar,mill,2,\nold,,1,\n"
    press(page, "Item list")
    drop(page, "items.csv", items.format("mil"))
    press(page, "Save")
    expect(page.locator("#list-dialog .error")).to_contain_text("did you mean 'mill'")
    drop(page, "items.csv", items.format("mill"))
    submit(page)
    expect(page.locator("#toast")).to_contain_text("Skipped 'old'")


@pytest.mark.parametrize("size", [PHONE, DESKTOP], ids=["phone", "desk"])
def test_a_week_with_two_suppliers(page, server, size):
    page.set_viewport_size(size)
    visit(page, server, path := shop_on(server))
    set_up_suppliers(page)
    press(page, "Stock")
    page.get_by_label("On hand: milk").fill("1")
    page.get_by_label("Arrives next: milk").fill("30")
    page.get_by_label("On hand: <b>flour").fill("20")
    submit(page)

    # Sunday: a reason, a changed quantity that outlasts a reload, a file and an order for each.
    reason = r"^About (\d+) will sell before the next delivery on Friday\. You have 1, and 30 are "
    reason += r"coming\. Ordering \d+ leaves an? \d+% chance of running out\.\s*$"
    expect(page.locator("#why-text")).to_have_text(re.compile(reason))
    milk, flour, _ = server.http.get(f"{path}/plan").json()["items"]
    assert f"About {milk['demand']:.0f} will" in page.locator("#why-text").inner_text()
    press(page, "<b>flour")
    expect(page.locator("#why-text")).to_contain_text(
        "on Wednesday 11 June. You have 20, and nothing"
    )
    expect(page.locator("#stock-plot .point")).to_have_count(9)
    page.get_by_label("Order: =sugar").fill("9")
    page.reload()
    expect(page.get_by_label("Order: =sugar")).to_have_value("9")
    total = f"2 lines worth {4 * flour['order'] + 18:.2f}, and a fee of 2.50, due on Wednesday."
    expect(page.locator("#decision .group", has_text="mill")).to_contain_text(total)
    with page.expect_download() as download:
        press(page, "CSV for mill")
    assert pd.read_csv(download.value.path()).to_numpy().tolist() == [
        ["<b>flour", flour["order"], 4, 4 * flour["order"]],
        ["'=sugar", 9, 2, 18],
    ]
    when_ready(page, "Placed: mill")
    expect(page.locator("#open-orders .group")).to_have_text([re.compile("mill, due on Wednesday")])
    when_ready(page, "Placed")
    expect(page.locator("#decision-note")).to_contain_text("has been placed")
    ordered = [line["quantity"] for line in server.http.get(f"{path}/orders").json()["items"]]
    assert ordered == [flour["order"], 9, milk["order"]]

    # Monday: nothing to order, and the mill says that it will be a day late and has no sugar.
    add_day(page, SUNDAY + 1)
    expect(page.locator("#decision .group").first).to_contain_text("next order day is Wednesday")
    expect(page.locator("#placed")).to_have_attribute("aria-disabled", "true")
    press(page, "Change all: mill, due on Wednesday")
    page.get_by_label("Due on", exact=True).fill("2025-06-01")
    press(page, "Save")
    expect(page.locator("#line-dialog .error")).to_contain_text("in the past")
    page.get_by_label("Due on", exact=True).fill("2025-06-05")
    submit(page)
    press(page, "Change =sugar, due on Thursday")
    submit(page, "Cancel this line")
    expect(page.locator("#open-orders tr")).to_have_count(4)

    # Tuesday: the milk came short, which is noticed after the day's sales are in.
    add_day(page, SUNDAY + 2)
    page.locator("#arrived summary").click()
    page.get_by_role("button", name=re.compile("^Change milk")).click()
    page.get_by_label("Quantity").fill("40")
    submit(page)
    left = 31 - SALES["milk"].iloc[SUNDAY + 1] + 40 - SALES["milk"].iloc[SUNDAY + 2]
    expect(page.locator("#decision tr", has_text="milk").locator("td").first).to_have_text(
        str(left)
    )
    assert [row[1] for row in inventory_of(server, path)["arriving"]] == [0, flour["order"]]


def test_the_stock_follows_a_correction_and_no_form_erases_an_order(page, server):
    visit(page, server, path := shop_on(server))
    press(page, "Stock")
    page.get_by_label("On hand: milk").fill("60")
    page.get_by_label("Arrives next: milk").fill("20")
    submit(page)
    add_day(page, SUNDAY + 1, milk=220)
    when_ready(page, "Placed")
    expect(page.locator("#decision-note")).to_contain_text("has been placed")
    page.get_by_role("button", name="milk, 2025-06-02: 220").click()
    page.get_by_label("Value", exact=True).fill("22")
    submit(page)
    expect(page.locator("#decision tr", has_text="milk").locator("td").first).to_have_text("58")

    orders = server.http.get(f"{path}/orders").json()["items"]
    page.get_by_role("button", name="milk, 2025-06-02: 22").click()
    submit(page, "Withdraw the row")
    expect(page.locator("#open-orders .group")).to_contain_text("Due on Thursday")
    assert server.http.get(f"{path}/orders").json()["items"] == orders

    press(page, "Stock")
    page.get_by_label("On hand: milk").fill("7")
    (placed,) = server.http.post(f"{path}/orders", json={"order": [5, 0, 0]}).json()["items"]
    submit(page)
    assert server.http.get(f"{path}/orders").json()["items"] == [*orders, placed]
    assert inventory_of(server, path)["on_hand"][0] == 7

    press(page, "Stock")
    page.get_by_label("On hand: milk").fill("8")
    server.http.put(f"{path}/stock", json={"on_hand": [99, 0, 0]}).raise_for_status()
    press(page, "Save")
    expect(page.locator("#amounts-dialog .error")).to_contain_text("The stock has changed since")
    assert inventory_of(server, path)["on_hand"][0] == 99
