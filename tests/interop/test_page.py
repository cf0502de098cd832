"""The live page in headless Chromium, and the stream behind it."""

import json
import socket

from browser import confirm, shown
from harness import PATIENCE, ROOT, wait_for
from playwright.sync_api import expect

PLANT = (ROOT / "configs/plant.yaml").read_text()


def test_the_setpoint_is_changed_forced_and_trended_until_the_gateway_is_lost(plant, visit):
    page = visit(plant, "diagram")
    page.locator('[data-box="setpoint"]').click()
    confirm(page, "Write", "600")
    expect(page.locator("dialog .error")).to_contain_text("above the maximum")
    page.keyboard.press("Escape")
    confirm(page, "Write", "60")
    expect(shown(page, "pid.SP")).to_have_text("60")
    confirm(page, "Force", "40")
    expect(shown(page, "setpoint")).to_have_text("◆ 40 °C")
    expect(page.locator("#forces")).to_have_text("◆ 1 forced")
    confirm(page, "Release")
    expect(shown(page, "setpoint")).to_have_text("60 °C")
    page.get_by_role("button", name="Trend").click()
    # Under the pointer, the legend shows the time that is pointed at.
    page.mouse.move(0, 0)
    expect(page.locator(".u-legend .u-value").last).to_have_text("60")
    plant.set("setpoint", 50)
    expect(page.locator(".u-legend .u-value").last).to_have_text("50")
    page.get_by_role("link", name="Variables").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Modbus map").click()
    assert "setpoint,hr:0" in download.value.path().read_text()
    page.get_by_role("link", name="Diagram").click()
    expect(shown(page, "setpoint")).to_have_text("50 °C")
    plant.stop()
    expect(page.locator("#notice")).to_be_visible()
    expect(shown(page, "setpoint")).to_have_text("–")
    plant.start()
    expect(shown(page, "setpoint")).to_have_text("50 °C")
    expect(page.locator("#notice")).to_be_hidden()


def test_a_bad_value_leads_to_its_tag_and_text_stays_text_through_a_reload(run, scripted, visit):
    device, markup = scripted().start(), "<img src=x>"
    config = f"""variables:
  double: {{type: INT, from: d.raw * 2}}
  note: {{type: STRING, init: {markup}, description: {markup}}}
blocks: {{filter: {{type: DEBOUNCE, inputs: {{IN: double > 5}}}}}}
devices:
{device.config("raw: {at: 'hr:0', type: INT}")}"""
    gateway = run(config)
    page = visit(gateway, "diagram")
    expect(shown(page, "double")).to_have_text("0")
    device.stop()
    expect(shown(page, "double")).to_have_text("✕ BAD")
    shown(page, "double").click()
    expect(page.locator("#inspector h2")).to_have_text("d.raw")
    gateway.config.write_text(config.replace("note", "remark"))
    gateway.request("POST", "/api/v1/reload")
    page.locator('[data-box="remark"]').click()
    expect(page.locator("#inspector")).to_contain_text(markup)
    assert page.locator("img").count() == 0
    page.locator('[data-box="filter"] .name').click()
    page.get_by_role("button", name="Open").click()
    expect(page.locator('[data-box="steady"]')).to_be_visible()
    page.get_by_role("link", name="Health").click()
    expect(page.locator(".cards")).to_contain_text("✕ offline")


def test_a_viewer_logs_in_sees_a_charts_step_and_can_change_nothing(run, visit):
    config = (ROOT / "configs/filling.yaml").read_text() + "users: {ann: {password: pw, role: viewer}}"
    page = visit(run(config, files={"blocks/a.st": (ROOT / "configs/blocks/filling.st").read_text()}), "diagram")
    page.get_by_label("User", exact=True).fill("ann")
    page.get_by_label("Password").fill("pw")
    page.keyboard.press("Enter")
    page.locator(".box.block .name").first.click()
    expect(page.locator(".steps .active")).to_have_count(1)
    assert page.get_by_role("button", name="Force").count() == 0


def test_the_inspector_stays_open_through_a_reload(run, visit):
    gateway = run("variables: {a: {type: INT, description: before}}")
    page = visit(gateway, "diagram")
    page.locator('[data-box="a"]').click()
    expect(page.locator("#inspector")).to_contain_text("before")
    gateway.config.write_text(gateway.config.read_text().replace("before", "after"))
    gateway.request("POST", "/api/v1/reload")
    expect(page.locator("#inspector")).to_contain_text("after")
    expect(page.locator("#inspector")).to_be_visible()


def test_ten_thousand_blocks_are_drawn_a_neighbourhood_at_a_time(run, visit):
    blocks = "".join(f"\n  b{n}: {{type: ADD, inputs: {{IN1: b{n - 1}.OUT, IN2: step}}}}" for n in range(1, 10_000))
    head = "cycle: 1s\nmodbus: false\nvariables: {step: {type: DINT, init: 1}}\nblocks:\n  b0: {type: MOVE, inputs: {IN: step}}"
    page = visit(run(head + blocks), "diagram")
    page.get_by_label("Find a block").fill("b7000")
    page.keyboard.press("Enter")
    expect(shown(page, "b7000.OUT")).to_have_text("7001")
    assert page.locator(".box").count() == 60


def test_the_stream_sends_changes_alone_and_drops_a_reader_that_has_stalled(run):
    variables = "".join(f"\n  v{n}: {{type: DINT, from: PREV(v{n}) + 1}}" for n in range(2_000))
    gateway = run("variables:\n  a: {type: INT, writable: true}\n  b: {type: INT}" + variables)
    connection = gateway.connection()
    connection.request("GET", "/api/v1/stream?names=a,b")
    events = (json.loads(line[6:]) for line in connection.getresponse() if line.startswith(b'data: {"scan"'))
    changes = ({each["name"]: each["value"] for each in event["variables"]} for event in events if event["variables"])
    assert next(changes) == {"a": 0, "b": 0}
    gateway.set("a", 5)
    assert next(changes) == {"a": 5}
    connection.close()
    with socket.create_connection((gateway.host, 8080), PATIENCE) as stalled:
        stalled.sendall(b"GET /api/v1/stream?interval=20 HTTP/1.0\r\n\r\n")
        wait_for(lambda: gateway.logged("has fallen behind"))
        while stalled.recv(1 << 20):
            pass


def test_variables_are_chosen_by_group_and_a_button_is_pressed(run, visit):
    gateway = run("""
variables: {go: {type: BOOL, writable: true, momentary: true, group: Pumps/North}, other: {type: INT}}
blocks: {presses: {type: CTU, inputs: {CU: go}}}""")
    page = visit(gateway, "diagram")
    page.get_by_role("link", name="Variables").click()
    page.get_by_label("Group").select_option("Pumps")
    expect(page.locator(".tools .hint")).to_have_text("1 variable")
    page.get_by_role("button", name="Press", exact=True).click()
    page.locator("dialog").get_by_role("button", name="Press").click()
    gateway.shows("presses.CV", 1)


def test_a_double_click_acknowledges_one_alarm(run, visit):
    gateway = run("alarms:\n  a${n}: {for: {n: 1..3}, when: true, severity: '${900 - n}'}")
    page = visit(gateway, "alarms")
    first = page.get_by_role("button", name="Acknowledge", exact=True).first
    # Animations stand still from here on, so that no second click can be too late.
    first.hover()
    page.context.new_cdp_session(page).send("Animation.setPlaybackRate", {"playbackRate": 0})
    first.click()
    expect(first).to_have_attribute("data-key", "Acknowledge a2")
    page.mouse.down()
    page.mouse.up()
    gateway.scans(20)
    assert gateway.value("system.alarms_unacked") == 2


def test_a_chart_joins_only_the_steps_that_follow_each_other_and_code_shows_only_variables(run, visit):
    code = """TYPE Mode : (FILL, DRAIN); END_TYPE
FUNCTION_BLOCK sorter VAR n : INT := 40; fill : INT; w : WORD := 2; mode : Mode := Mode#FILL; v : BOOL; END_VAR
INITIAL_STEP check: v(N); END_STEP STEP reject: END_STEP STEP accept: END_STEP STEP pack: END_STEP STEP scrap: END_STEP
TRANSITION FROM check TO accept := w.0; END_TRANSITION TRANSITION FROM check TO reject := NOT w.1; END_TRANSITION
TRANSITION FROM accept TO pack := v; END_TRANSITION TRANSITION FROM reject TO scrap := v; END_TRANSITION
TRANSITION FROM (pack, scrap) TO check := v; END_TRANSITION END_FUNCTION_BLOCK"""
    page = visit(run("blocks: {s: {type: sorter}}", files={"blocks/sorter.st": code}), "code")
    for text in ("vTRUE(N);", "w.0FALSE", "w.1TRUE", "Mode#FILL;"):
        expect(page.locator(".listing")).to_contain_text(text)
    expect(page.locator(".chart path")).to_have_count(10)
    left = {
        name: page.locator(f'[data-step="{name}"]').bounding_box()["x"]
        for name in ("accept", "pack", "reject", "scrap")
    }
    assert left["accept"] == left["pack"] < left["reject"] == left["scrap"]
    expect(page.get_by_text("↳ check")).to_have_count(2)
