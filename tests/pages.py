"""Opening a page in headless Chromium, which can reach no network."""

import shutil

import pytest

OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-pings",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]


@pytest.fixture(scope="module")
def browser(require):
    from playwright.sync_api import sync_playwright

    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    require(chromium, "Chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


@pytest.fixture
def visit(browser):
    """Every page must load nothing but itself, raise no error and open no dialog."""
    context, troubles = browser.new_context(offline=True), []

    def open_page(path):
        page, address = context.new_page(), path.as_uri()
        page.on("request", lambda request: request.url == address or troubles.append(request.url))
        page.on("console", lambda message: troubles.append(message.text))
        page.on("pageerror", troubles.append)
        page.on("dialog", lambda dialog: (troubles.append(dialog.message), dialog.dismiss()))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert troubles == []


def column(page, table, title):
    """The text of the cells in view under a heading, with spaces for line breaks."""
    headings = [" ".join(text.split()) for text in page.locator(f"{table} th").all_text_contents()]
    cells = page.locator(f"{table} tbody tr:visible td:nth-child({headings.index(title) + 1})")
    return [" ".join(text.split()) for text in cells.all_text_contents()]
