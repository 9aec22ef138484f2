import pytest

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
PATIENCE_MS = 45_000


@pytest.fixture(scope="module")
def browser(tool):
    """Playwright keeps an event loop running, so it must end before other modules' tests begin."""
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=tool("chromium"), args=FLAGS)


@pytest.fixture
def visit(browser):
    """Opens a page, signed in if there is a token. Any error in its `errors` at the end fails the test."""
    pages = []

    def open_page(url, token=None):
        page = browser.new_page(viewport={"width": 1366, "height": 768})
        pages.append(page)
        page.errors = []
        page.set_default_timeout(PATIENCE_MS)
        page.on("pageerror", lambda error: page.errors.append(error.stack))
        page.on("console", lambda message: message.type == "error" and page.errors.append(message.text))
        page.goto(url)
        if token:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
        return page

    yield open_page
    errors = [error for page in pages for error in page.errors]
    for page in pages:
        page.context.close()
    assert not errors
