"""Qualities and charts through forces, reloads, stops and restarts."""

from harness import wait_for

CHART = """
FUNCTION_BLOCK batch VAR_INPUT go : BOOL; END_VAR VAR_OUTPUT entries : INT; END_VAR
INITIAL_STEP idle: count(P); END_STEP
TRANSITION FROM idle TO (filling, heating) := go; END_TRANSITION
STEP filling: END_STEP STEP heating: END_STEP
ACTION count: entries := entries + 1; END_ACTION
END_FUNCTION_BLOCK"""
CHARTED = "variables: {go: {type: BOOL, writable: true}}\nblocks: {b: {type: batch, retain: true, inputs: {go: go}}}"

SAMPLER = """
PROGRAM sampler VAR_INPUT x : INT; first_scan : BOOL; END_VAR
VAR_OUTPUT high, taken : BOOL; sample, starts : INT; END_VAR
IF NOT taken THEN sample := x; taken := TRUE; END_IF;
IF x > 5 THEN high := TRUE; END_IF;
IF first_scan THEN starts := starts + 1; END_IF;
END_PROGRAM"""
SAMPLED = """
options: {code_quality: statement}
variables: {ok: {type: BOOL, writable: true}}
blocks: {s: {type: sampler, inputs: {x: "VALID_IF(ok, INT#1)", first_scan: system.first_scan}}}
"""


def advanced(run):
    gateway = run(CHARTED, files={"blocks/a.st": CHART})
    gateway.set("go", True)
    gateway.shows("b.heating.X", True)
    gateway.set("go", False)
    return gateway


def test_a_reload_that_removes_an_active_step_starts_the_chart_again(run):
    gateway = advanced(run)
    (gateway.config.parent / "blocks/a.st").write_text(CHART.replace("heating", "warming"))
    status, body, _ = gateway.request("POST", "/api/v1/reload")
    assert status == 200
    assert "the chart `b` starts again at its initial step: its active step `heating` has gone" in body["warnings"]
    gateway.shows("b.entries", 2)
    assert [gateway.value(f"b.{step}.X") for step in ("idle", "filling", "warming")] == [True, False, False]


def test_a_reload_that_removes_an_idle_step_leaves_the_chart_alone(run):
    gateway = advanced(run)
    (gateway.config.parent / "blocks/a.st").write_text(CHART.replace("idle", "waiting"))
    assert gateway.request("POST", "/api/v1/reload")[1]["warnings"] == []
    gateway.scans(3)
    assert [gateway.value(name) for name in ("b.waiting.X", "b.heating.X", "b.entries")] == [False, True, 1]


def test_a_retained_chart_whose_steps_have_gone_starts_again(run):
    gateway = advanced(run)
    gateway.stop()
    (gateway.config.parent / "blocks/a.st").write_text(CHART.replace("heating", "warming").replace("filling", "dosing"))
    gateway.start()
    gateway.shows("b.idle.X", True)
    wait_for(lambda: gateway.logged("the chart `b` starts again"))


def test_a_hot_start_and_a_reload_keep_qualities_and_marks_still_go(run):
    gateway = run(SAMPLED, files={"blocks/a.st": SAMPLER})
    gateway.shows("s.starts", 1)
    gateway.post("stop")
    gateway.post("start")
    gateway.shows("s.starts", 2)
    gateway.reload(SAMPLED.replace("variables: {", "variables: {new: {type: INT}, "))
    gateway.scans(3)
    assert [gateway.quality(name) for name in ("s.sample", "s.high")] == ["bad", "bad"]
    gateway.set("ok", True)
    gateway.shows("s.high", False)
    assert (gateway.quality("s.sample"), gateway.value("s.starts")) == ("bad", 2)


def test_a_result_that_en_holds_is_its_own_again_after_a_force(run):
    variables = "variables: {en: {type: BOOL, init: true, writable: true}, x: {type: INT, init: 5, writable: true}}"
    gateway = run(variables + "\nblocks: {f: {type: ADD, inputs: {EN: en, IN1: x, IN2: 1}}}")
    assert gateway.request("PUT", "/api/v1/forces/f.OUT", {"value": 777})[0] == 200
    for name, value in (("x", 8), ("en", False), ("x", 20)):
        gateway.set(name, value)
        gateway.scans(2)
    assert gateway.value("f.OUT") == 777
    gateway.request("DELETE", "/api/v1/forces/f.OUT")
    gateway.shows("f.OUT", 9)


def held_while_bad(run):
    config = SAMPLED.replace("{ok:", "{en: {type: BOOL, init: true, writable: true}, ok:").replace("{x:", "{EN: en, x:")
    gateway = run(config, files={"blocks/a.st": SAMPLER})
    gateway.shows("s.starts", 1)
    gateway.set("en", False)
    gateway.scans(2)
    return gateway


def test_a_mark_is_back_when_a_force_is_released(run):
    gateway = held_while_bad(run)
    assert gateway.request("PUT", "/api/v1/forces/s.high", {"value": True})[0] == 200
    gateway.shows("s.high", True)
    gateway.request("DELETE", "/api/v1/forces/s.high")
    gateway.scans(3)
    assert gateway.quality("s.high") == "bad"


def test_a_bad_value_stays_bad_when_a_reload_changes_its_type(run):
    gateway = held_while_bad(run)
    (gateway.config.parent / "blocks/a.st").write_text(SAMPLER.replace("starts : INT", "starts : DINT"))
    gateway.post("reload")
    gateway.scans(3)
    assert [gateway.quality(name) for name in ("s.sample", "s.starts")] == ["bad", "good"]


def test_a_reload_that_removes_an_action_switches_it_off(run):
    code = "FUNCTION_BLOCK batch VAR_OUTPUT valve : BOOL; END_VAR INITIAL_STEP a: valve(N); END_STEP END_FUNCTION_BLOCK"
    gateway = run("blocks: {b: {type: batch}}", files={"blocks/a.st": code})
    gateway.shows("b.valve", True)
    (gateway.config.parent / "blocks/a.st").write_text(code.replace("valve(N);", ""))
    assert gateway.request("POST", "/api/v1/reload")[1]["reset"] == ["b.valve"]
    gateway.shows("b.valve", False)
