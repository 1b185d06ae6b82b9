"""What a person does on the pages."""

import re

from playwright.sync_api import expect


def press(page, *labels):
    for label in labels:
        page.get_by_role("button", name=label, exact=True).click()


def report_damage(page, place, note=""):
    press(page, "Report damage")
    page.get_by_label("Place").fill(place)
    page.get_by_label("Note").fill(note)
    press(page, "+ 15", "Send report")


def acknowledge_repeats(page, task):
    """A plan that lands just as a caution or warning changes sends the same task under its own version, which rings."""
    repeat = page.get_by_role("alertdialog").filter(has_text=re.compile(f"Carry on: {task}Acknowledge$"))
    page.add_locator_handler(repeat, lambda: repeat.get_by_role("button").click())


def go_offline(page):
    page.evaluate("navigator.serviceWorker.ready")
    page.wait_for_function("() => navigator.serviceWorker.controller")
    page.context.set_offline(True)
    expect(page.locator("#signal")).to_contain_text("Offline")


def sign_out_of_tablet(page):
    page.locator("#main").get_by_role("button", name="Sign out").click()
    page.locator("#question").get_by_role("button", name="Sign out").click()
