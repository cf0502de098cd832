"""Headless Chromium, and what the tests of the page do with it."""

import contextlib

from harness import PATIENCE
from playwright.sync_api import expect, sync_playwright

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
DESKTOP = {"viewport": {"width": 1600, "height": 900}}
TABLET = {"viewport": {"width": 768, "height": 1024}, "has_touch": True, "is_mobile": True}


@contextlib.contextmanager
def chromium(program):
    """Gives what opens a gateway's page, which must neither fail nor ask anyone else for anything."""
    expect.set_options(timeout=1000 * PATIENCE)
    with sync_playwright() as playwright:
        flags = [*FLAGS, "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*"]
        browser, troubles = playwright.chromium.launch(executable_path=program, args=flags), []

        def visit(gateway, view="", screen=DESKTOP):
            page, address = browser.new_page(**screen), f"http://{gateway.host}:8080/"
            page.set_default_timeout(1000 * PATIENCE)
            page.on("pageerror", troubles.append)
            page.on("request", lambda request: address in request.url or troubles.append(request.url))
            page.goto(f"{address}#{view}" if view else address)
            return page

        yield visit
        browser.close()
    assert troubles == []


def shown(page, name):
    return page.locator(f'.diagram [data-name="{name}"] text').first


def confirm(page, label, value=None):
    page.locator("#inspector").get_by_role("button", name=label).click()
    if value:
        page.locator("dialog input").fill(value)
    page.locator("dialog").get_by_role("button", name=label).click()
