"""Confirming the Data page's proposals on variables."""

from playwright.sync_api import expect

VARIABLES = ".st-key-variables"


def confirm_variables(visitor, proposals):
    buttons = visitor.page.locator(VARIABLES).get_by_role("button", name="Confirm")
    for _ in range(proposals):
        expect(buttons.first).to_be_enabled()
        visitor.settle()
        visitor.answer(buttons.first)
    expect(buttons).to_have_count(0)
