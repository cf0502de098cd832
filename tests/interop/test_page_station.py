"""The page on the pumping station, healthy and with a drive dead."""

import csv
import re
import shutil
import sqlite3

import pytest
from browser import DESKTOP, TABLET, shown
from harness import ROOT, wait_for
from playwright.sync_api import expect
from station import Station

TABS = ["Overview", "Alarms", "Diagram", "Code", "Variables", "Trends", "Health"]
SMALLEST_TEXT = """() => Math.min(...[...document.querySelectorAll("body *")]
  .filter((node) => node.checkVisibility() && [...node.childNodes].some((each) => each.data?.trim()))
  .map((node) => parseFloat(getComputedStyle(node).fontSize) * (node.getScreenCTM?.().a ?? 1)))"""
COLOURED = """() => [...document.querySelectorAll("body *")].filter((node) => node.checkVisibility()).filter((node) =>
  ["color", "backgroundColor", "fill", "stroke"].some((key) => {
    const [r, g, b] = getComputedStyle(node)[key].match(/[\\d.]+/g) ?? [0, 0, 0];
    return Math.max(r, g, b) - Math.min(r, g, b) > 40;
  })).length"""
CROSSINGS = """() => {
  const ends = [...document.querySelectorAll(".wire")].map((wire) => wire.getAttribute("d").match(/-?[\\d.]+/g).map(Number));
  return ends.flatMap((a) => ends.filter((b) => a[0] === b[0] && a[1] < b[1] && a[7] > b[7])).length;
}"""


@pytest.fixture
def station(tmp_path):
    station = Station(tmp_path / "station")
    try:
        yield station.start()
    finally:
        station.close()


def open_tab(page, name):
    page.locator("#view > *").first.evaluate("(node) => node.classList.add('earlier')")
    page.locator("#tabs").get_by_role("link", name=name).click()
    expect(page.locator(".earlier")).to_have_count(0)


def press(place, name):
    place.get_by_role("button", name=name, exact=True).click()


def row(page, text):
    return page.locator("tr", has_text=text)


def downloaded(page):
    with page.expect_download() as download:
        press(page, "Download (CSV)")
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize("screen", [DESKTOP, TABLET], ids=["desktop", "tablet"])
def test_a_healthy_station_is_quiet_and_a_dead_drive_shows_on_every_tab(station, visit, screen):
    page = visit(station.gateway, screen=screen)
    expect(page.get_by_label("Metering").locator(".value")).to_have_text("27.6 kW")
    expect(page.get_by_label("Alarms", exact=True)).to_contain_text("No alarm")
    expect(page.locator("#troubles")).to_be_empty()
    wait_for(lambda: page.evaluate(COLOURED) == 0, "a page without colour")
    station.drives[1].stop()
    expect(page.get_by_label("Devices that are down")).to_contain_text("vfd1")
    causes = page.get_by_label("Bad values").locator("tbody tr")
    expect(causes).to_have_text([re.compile("vfd1the device does not answer.*vfd1.speed.*duty.AVAILABLE")])
    expect(page.get_by_label("Pumps/1")).to_contain_text("1 alarm")
    expect(page.get_by_label("Alarms", exact=True)).to_contain_text("cannot be checked")
    for tab in [*TABS[1:], TABS[0]]:
        open_tab(page, tab)
        expect(page.locator("#troubles")).to_contain_text(re.compile("1 unacknowledged.*1 device down.*bad values"))
        assert page.evaluate(SMALLEST_TEXT) >= 10.99 and page.evaluate(COLOURED) > 0
        assert page.evaluate("document.documentElement.scrollWidth") == screen["viewport"]["width"]
    station.gateway.request("PUT", "/api/v1/forces/well.door", {"value": False})
    press(page.get_by_label("Forces"), "Release")
    press(page.locator("dialog"), "Release")
    expect(page.locator("#forces")).to_have_count(0)
    page.get_by_role("link", name="List them all").click()
    expect(page.locator("tbody tr")).to_have_count(8)
    expect(row(page, "duty.AVAILABLE").locator(".value")).to_have_text("[✕ 1 1 1 0 0 0 0]")


def test_an_alarm_is_shelved_acknowledged_and_looked_up_on_a_tablet(station, visit):
    page, name = visit(station.gateway, "alarms", TABLET), "vfd2.status.offline"
    station.drives[2].stop()
    row(page, name).get_by_role("button", name="Shelve").tap()
    page.get_by_label("Comment").fill("<b>fitter called</b>")
    press(page.locator("dialog"), "Shelve")
    expect(page.locator("#view")).to_contain_text("No alarm is standing")
    page.get_by_role("link", name="Shelved").tap()
    expect(row(page, name)).to_contain_text("<b>fitter called</b>")
    press(page, "Unshelve")
    page.get_by_role("link", name="Standing").tap()
    press(row(page, name), "Acknowledge")
    station.gateway.shows(f"{name}.unacked", False)
    page.get_by_role("link", name="Journal").tap()
    page.get_by_label("Alarm's name").fill("vfd2")
    events = ["raised", "shelved", "unshelved", "acknowledged"]
    expect(page.locator("td:nth-child(3)")).to_have_text(events[::-1])
    assert [each["event"] for each in downloaded(page)] == events


def test_each_group_has_a_diagram_whose_labels_lead_on(station, visit):
    page = visit(station.gateway, "diagram", TABLET)
    tree = page.get_by_label("Groups")
    for group, box in [("Well", "table"), ("Metering", "meter12"), ("Pumps/3", "vfd3"), ("Pumps", "pid")]:
        tree.get_by_role("link", name=group, exact=True).tap()
        expect(page.locator(f'[data-box="{box}"]').first).to_be_visible()
        for button in ("Fit", "Zoom out", "Zoom out"):
            press(page, button)
        assert page.evaluate(SMALLEST_TEXT) >= 10.99 and page.evaluate(CROSSINGS) == 0
    page.get_by_role("link", name="To vfd1.run").tap()
    page.locator("dialog").get_by_role("link", name="vfd4.run").tap()
    expect(page.locator("#inspector h2")).to_have_text("vfd4.run")
    expect(tree.locator("[aria-current]")).to_have_text("Pumps/4")
    page.get_by_role("link", name="From speed_ref").tap()
    expect(page.locator(".chosen")).to_have_attribute("data-box", "speed_ref")


def test_wires_that_need_not_cross_do_not(run, visit):
    inputs = "".join(f"  {name}: {{type: REAL, writable: true}}\n" for name in "dbeacf")
    blocks = "  y: {type: SUB, inputs: {IN1: c, IN2: d}}\n  z: {type: ADD, inputs: {IN1: x.OUT, IN2: y.OUT, IN3: e, IN4: f}}\n"
    page = visit(run(f"variables:\n{inputs}blocks:\n{blocks}  x: {{type: SUB, inputs: {{IN1: a, IN2: b}}}}"), "diagram")
    expect(page.locator(".wire")).to_have_count(8)
    assert page.evaluate(CROSSINGS) == 0


def test_a_pin_is_tuned_by_keyboard_alone(station, visit):
    page = visit(station.gateway)

    def tab_to(target):
        expect(target).to_be_visible()
        for _ in range(80):
            page.keyboard.press("Tab")
            if target.evaluate("(node) => node === document.activeElement"):
                return page.keyboard.press("Enter")
        raise AssertionError("Tab does not reach it")

    tab_to(page.get_by_role("link", name="Pumps", exact=True))
    tab_to(page.locator('[data-box="pid"]'))
    tab_to(page.get_by_label("pid.KP").get_by_role("button", name="Write"))
    expect(page.locator("dialog input")).to_be_focused()
    page.keyboard.type("-12.5\n")
    expect(shown(page, "pid.KP")).to_have_text("-12.5")
    expect(page.locator("dialog")).to_have_count(0)
    page.keyboard.press("Escape")
    expect(page.locator('[data-box="pid"]')).to_be_focused()


def test_variables_begin_with_those_that_matter_and_are_filtered(station, visit):
    page = visit(station.gateway, "variables")
    expect(page.locator("tbody tr").first).to_contain_text("level_sp")
    expect(row(page, "meter12.energy")).to_be_visible()
    assert row(page, "pid.XOUT").count() == 0
    page.locator("summary", has_text="pid PID").click()
    expect(row(page, "pid.XOUT").locator(".value")).to_have_text(re.compile(r"^\d"))
    page.get_by_label("Show").select_option("forced")
    expect(page.locator("tbody tr")).to_have_count(0)
    station.gateway.request("PUT", "/api/v1/forces/well.door", {"value": True})
    expect(page.locator("tbody tr")).to_have_text([re.compile("well.door.*◆ TRUE")])
    station.gateway.shows("door_open.unacked", True)
    page.get_by_label("Show").select_option("writable")
    press(row(page, "door_open.ack"), "Press")
    press(page.locator("dialog"), "Press")
    station.gateway.shows("door_open.unacked", False)
    assert row(page, "speed_ref").count() == 0


def test_an_engineer_adds_a_chart_with_a_preview_watches_it_and_stops_and_starts(station, visit):
    gateway = station.gateway
    page, text = visit(gateway, "health"), gateway.config.read_text()
    with gateway.modbus() as scada:
        scada.read_coils(0)
        expect(page.get_by_label("Clients")).to_contain_text("Modbus TCP")
    gateway.config.write_text(text.replace("well.level * 4.0", "well.levle"))
    press(page, "Reload…")
    expect(page.locator("dialog")).to_contain_text("did you mean `well.level`")
    press(page.locator("dialog"), "Close")
    shutil.copytree(ROOT / "configs/blocks", gateway.config.with_name("blocks"))
    flush = "blocks:\n  flush: {type: FILLING, group: Well, inputs: {start: true, low_level: true}}\n"
    broker = f"mqtt: {{url: 'mqtt://{gateway.host}'}}\n"
    gateway.config.write_text(text.replace("blocks:\n", flush).replace("EPS: 0.4", "EPS: 0.5") + broker)
    press(page, "Reload…")
    expect(page.locator("dialog dl > *")).to_have_text(["Added", "flush", "Changed", "first, mqtt:"])
    assert gateway.get("/api/v1/status")["reloads"] == 0
    press(page.locator("dialog"), "Reload")
    expect(page.get_by_label("MQTT")).to_contain_text("refused")
    expect(page.locator("#broker")).to_be_visible()
    for button, state in [("Stop", "stopped"), ("Start", "running")]:
        press(page, f"{button}…")
        press(page.locator("dialog"), button)
        expect(page.locator("#state")).to_have_text(state)
    open_tab(page, "Code")
    expect(page.locator(".chart .active")).to_have_attribute("data-step", "filling")
    expect(page.locator(".listing li", has_text="FROM filling")).to_contain_text("high_levelFALSE")
    page.get_by_label("Block").select_option("duty")
    expect(page.locator('.listing [data-name="duty.BY_TURN"]').first).to_have_text("TRUE")
    page.get_by_label("Block").select_option("flush")
    expect(page.locator(".chart")).to_be_visible()
    page.get_by_role("link", name="In the diagram").click()
    expect(page.locator("#inspector")).to_contain_text("Fills a vessel")


def test_a_trend_reaches_back_pans_scales_and_downloads(station, visit):
    gateway = station.gateway
    gateway.set("level_sp", 3.5)
    gateway.scans(2)
    gateway.stop()
    with sqlite3.connect(gateway.config.with_suffix(".state") / "history.db") as history:
        history.execute("UPDATE samples SET time = time - 3 * 86400e9")
    page = visit(gateway.start(), "trends")
    page.get_by_label("Add a variable").fill("level_sp")
    page.keyboard.press("Enter")
    plot = page.locator(".plot")

    def scale():
        found = re.search(r"m from ([\d.]+) to ([\d.]+)", plot.get_attribute("aria-label") or "")
        return found and tuple(map(float, found.groups()))

    page.get_by_label("Time span").select_option("All history")
    wait_for(lambda: scale() and 2 < scale()[0] <= 2.5 and 3.5 <= scale()[1] < 4, "all that was recorded")
    assert [each["value"] for each in downloaded(page)][:2] == ["2.5", "3.5"]
    page.get_by_label("Time span").select_option("1 min")
    latest = downloaded(page)[0]["timestamp"]
    page.locator(".u-over").drag_to(page.locator(".u-over"), source_position={"x": 20, "y": 20})
    plot.press("ArrowLeft")
    press(page, "Earlier")
    assert downloaded(page)[0]["timestamp"] < latest
    press(page, "Now")
    assert downloaded(page)[0]["timestamp"] > latest


def test_a_value_held_from_before_the_window_is_within_the_scale(run, visit):
    gateway = run("variables: {x: {type: REAL, init: 900, writable: true, history: true, unit: m}}")
    page = visit(gateway, "trends")
    points = {"before": {"timestamp": "2020-01-01T00:00:00Z", "value": 900, "quality": "good"}, "points": []}
    page.route("**/history/x?*", lambda route: route.fulfill(json=points))
    gateway.set("x", 1)
    page.get_by_label("Add a variable").fill("x")
    page.keyboard.press("Enter")
    expect(page.locator(".plot")).to_have_attribute("aria-label", re.compile(r"m from 0 to (9\d\d|1000)$"))
