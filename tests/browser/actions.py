"""What a user does in the page."""

import base64

import pandas as pd
from playwright.sync_api import expect

PHONE, DESKTOP = {"width": 390, "height": 800}, {"width": 1280, "height": 900}


def drop(page, name, content):
    data = base64.b64encode(content if isinstance(content, bytes) else content.encode()).decode()
    files = page.evaluate_handle(
        """([name, data]) => {
            const transfer = new DataTransfer();
            const bytes = Uint8Array.from(atob(data), (c) => c.charCodeAt(0));
            transfer.items.add(new File([bytes], name));
            return transfer;
        }""",
        [name, data],
    )
    page.dispatch_event("body", "drop", {"dataTransfer": files})


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def submit(page, name="Save"):
    press(page, name)
    expect(page.locator("dialog[open]")).to_have_count(0)


def visit(page, server, path):
    page.goto(f"{server.url}/#{path.rpartition('/')[2]}")
    expect(page.locator("#connection")).to_have_text("live")


def start_from(page, server, name, content):
    visit(page, server, "/default")
    press(page, "New from a file")
    drop(page, name, content)
    expect(page.locator("#start-summary")).to_be_visible()


def downloaded(page):
    with page.expect_download() as download:
        press(page, "Download CSV")
    return pd.read_csv(download.value.path(), index_col=0)
