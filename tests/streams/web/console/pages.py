"""Finding and using the parts of the console's page."""

import pytest
from playwright.sync_api import expect


def region(page, name):
    return page.get_by_role("region", name=name, exact=True)


def row(page, panel, text):
    return region(page, panel).get_by_role("row").filter(has_text=text)


def button(within, name):
    return within.get_by_role("button", name=name, exact=True)


def go(page, view):
    page.get_by_role("navigation").get_by_role("link", name=view).click()
    expect(page.get_by_role("main", name=view)).to_be_visible()


def confirm(page, verb, reason=""):
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Reason").fill(reason)
    button(dialog, verb).click()
    expect(dialog).to_be_hidden()


def tab_to(page, text):
    for _ in range(60):
        page.keyboard.press("Tab")
        if page.evaluate("document.activeElement.textContent") == text:
            return
    pytest.fail(f"Tab does not reach {text}")


def shown(value):
    return f"{value:,.0f}".replace("-", "\N{MINUS SIGN}")
