"""Confirming the Data page's proposals on variables."""

from playwright.sync_api import expect

VARIABLES = ".st-key-card-variables"


def confirm_variables(visitor, proposals):
    """Each is awaited by the step that it adds, since a busy server may look idle between two reruns."""
    steps = visitor.page.get_by_role("button", name="Undo")
    buttons = visitor.page.locator(VARIABLES).get_by_role("button", name="Confirm")
    for _ in range(proposals):
        expect(buttons.first).to_be_enabled()
        visitor.settle()
        before = steps.count()
        buttons.first.click()
        expect(steps.nth(before)).to_be_attached()
        visitor.settle()
    expect(buttons).to_have_count(0)
