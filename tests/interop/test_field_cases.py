"""How real Modbus devices misbehave, played by a scripted one."""

import itertools
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import wait_for
from peers import Terminal, rtu

A = "a: {at: 'hr:0', type: UINT}"
A_AND_B = f"{A}, b: {{at: 'hr:100', type: UINT}}"
OUTPUT = "out: {at: 'hr:5', type: UINT, from: x, safe: 99}"
X = "variables: {x: {type: UINT, init: 1, writable: true}}\n"
# Latches if a tag ever shows another's value as good.
MIX_UP = "blocks: {mixed: {type: SR, inputs: {S1: d.a <> 11 OR d.b <> 22}}}\n"


@pytest.fixture
def on_a_line(scripted, tmp_path):
    device = scripted("rtu", Terminal(tmp_path / "bus"))
    device.registers.update({0: 11, 100: 22})
    return device, lambda echo="false": f"cycle: 1ms\nserial: {{bus: {{path: {tmp_path}/bus, echo: {echo}}}}}\n"


def test_a_late_tcp_reply_is_dropped_and_the_next_poll_works(run, scripted):
    device = scripted().start()
    device.registers.update({0: 11, 100: 22})
    device.tamper = lambda request, pdu, frame: [0.3, frame(pdu)] if len(device.requests) == 3 else None
    gateway = run(f"cycle: 1ms\n{MIX_UP}devices:\n" + device.config(A_AND_B, "retries: 0"))
    device.polled(20)
    assert (gateway.value("mixed.Q1"), gateway.quality("mixed.Q1"), len(device.connected)) == (False, "good", 1)
    assert gateway.metric('gateway_device_errors_total{device="d",kind="timeout"}') >= 1


@pytest.mark.parametrize("retries", [0, 1])
@pytest.mark.parametrize("delay", [0.3, 0.5, 0.7])
def test_a_late_rtu_reply_is_never_taken_for_another(run, on_a_line, delay, retries):
    device, serial = on_a_line
    device.tamper = lambda request, pdu, frame: [delay if len(device.requests) == 3 else 0.02, frame(pdu)]
    gateway = run(f"{serial()}{MIX_UP}devices:\n" + device.start().config(A_AND_B, f"retries: {retries}"))
    device.polled(20)
    assert (gateway.value("mixed.Q1"), gateway.quality("mixed.Q1")) == (False, "good")


@pytest.mark.parametrize(
    ("spoil", "complaint", "workaround"),
    [
        (lambda pdu, frame: b"\xee\xee" + frame(pdu)[2:], "transaction id", "ignore_transaction_id"),
        (lambda pdu, frame: frame(pdu, 9), "from unit 9", "ignore_unit_id"),
        (lambda pdu, frame: frame(pdu[:-1]), "3 bytes, not 4", None),
        (lambda pdu, frame: frame(pdu + b"\0\0"), "6 bytes, not 4", None),
        (lambda pdu, frame: frame(pdu)[:-1], "stopped short", None),
        (lambda pdu, frame: frame(b"\4" + pdu[1:]), "function 4", None),
    ],
)
def test_a_wrong_reply_is_rejected_and_counted(run, scripted, spoil, complaint, workaround):
    device = scripted().start()
    device.tamper = lambda request, pdu, frame: [spoil(pdu, frame)]
    gateway = run("devices:\n" + device.config(A))
    wait_for(lambda: gateway.report()["state"] == "offline")
    assert complaint in gateway.report()["last_error"]
    assert gateway.quality("d.a") == "bad"
    assert gateway.metric('gateway_device_errors_total{device="d",kind="bad_reply"}') >= 1
    if workaround:
        run("devices:\n" + device.config(A, f"workarounds: {{{workaround}: true}}")).becomes("d.a", "good")


def test_ten_units_share_one_connection_and_a_dead_one_costs_the_others_little(run, scripted):
    device, units = scripted().start(), [0, 255, *range(1, 9)]
    device.tamper = lambda request, pdu, frame: [] if request.unit == 3 else None
    gateway = run("devices:\n" + "".join(device.config(A, f"unit_id: {u}", f"u{u}", "100ms") for u in units))
    wait_for(lambda: sum(r.unit == 255 for r in list(device.requests)) > 60)
    assert [u for u in units if gateway.quality(f"u{u}.a") == "bad"] == [3]
    assert sum(r.unit == 3 for r in list(device.requests)) < 15
    device.tamper = None
    gateway.becomes("u3.a", "good")
    assert len(device.connected) == 1


def test_a_silent_link_is_replaced_and_never_delays_a_scan(run, scripted):
    device = scripted().start()
    gateway = run("devices:\n" + device.config(A) + device.config(A, "unit_id: 2", "e"))
    gateway.becomes("d.a", "good")
    device.tamper = lambda request, pdu, frame: [] if request.connection == 1 else None
    wait_for(lambda: gateway.logged("offline") and len(device.connected) == 2)
    gateway.becomes("d.a", "good")
    device.tamper = lambda *_: []
    stuck = run("devices:\n" + device.config(A, timeout="1h"))
    stuck.scans(20)
    assert stuck.report()["state"] == "connecting"
    assert stuck.stop() == 0


def test_pauses_follow_each_connect_and_each_request(run, scripted):
    device = scripted().start()
    run("devices:\n" + device.config(A_AND_B, "workarounds: {connect_delay: 400ms, request_delay: 50ms}"))
    device.polled(4)
    device.sockets[0].shutdown(2)
    wait_for(lambda: sum(r.connection == 2 for r in list(device.requests)) > 3)
    for number, connected in enumerate(device.connected[:2], 1):
        times = [r.time for r in list(device.requests) if r.connection == number]
        assert times[0] - connected > 0.2
        assert all(later - earlier >= 0.05 for earlier, later in itertools.pairwise(times))


def test_a_refused_address_splits_a_merged_read_once(run, scripted):
    device = scripted().start()
    device.tamper = lambda r, pdu, frame: [frame(b"\x83\2")] if r.address <= 5 < r.address + r.count else None
    gateway = run("devices:\n" + device.config(", ".join(f"t{i}: {{at: 'hr:{i}', type: INT}}" for i in range(8))))
    device.polled(40)
    assert [i for i in range(8) if gateway.quality(f"d.t{i}") == "bad"] == [5]
    assert list(gateway.report()["bad_tags"]) == ["d.t5"]
    assert len(gateway.logged("the tag is bad")) == len(gateway.logged("d.t5")) == 1
    assert sum(r.count == 8 for r in device.requests) == 1


def test_a_read_that_is_never_answered_does_not_take_the_others_down(run, scripted):
    device = scripted().start()
    device.tamper = lambda request, pdu, frame: [] if request.address == 0 else None
    gateway = run("devices:\n" + device.config(A_AND_B, timeout="50ms"))
    device.polled(80)
    assert (gateway.quality("d.a"), gateway.quality("d.b"), len(gateway.logged("is offline"))) == ("bad", "good", 1)


def test_small_reads_are_merged_but_never_through_a_value(run, scripted):
    device = scripted().start()
    tags = "".join(f"t{i}: {{at: 'hr:{3 * i}', type: REAL}}, " for i in range(100))
    tags += "far: {at: 'hr:302', type: INT}, long: {at: 'ir:0', type: 'ARRAY[1..60] OF DINT'}"
    run("devices:\n" + device.config(tags, "max_gap: 2, max_read: 115"))
    device.polled()
    expected = {(3, 0, 113), (3, 114, 113), (3, 228, 71), (3, 302, 1), (4, 0, 114), (4, 114, 6)}
    assert {(r.function, r.address, r.count) for r in list(device.requests)} == expected


@pytest.mark.parametrize("workarounds", ["", "mask_write: true"])
def test_bits_written_at_once_leave_the_others_alone(run, scripted, workarounds):
    device = scripted().start()
    device.registers[0] = 0xA500
    tags = ", ".join(f"b{i}: {{at: 'hr:0.{i}', writable: true}}" for i in range(8))
    gateway = run("devices:\n" + device.config(tags, f"workarounds: {{{workarounds}}}", timeout="5s"))
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda bit: gateway.set(f"d.b{bit}", True), range(8)))
    assert device.registers[0] == 0xA5FF
    assert {r.function for r in device.writes()} == {22 if workarounds else 6}


@pytest.mark.parametrize(("function", "sent"), [("", [6, 16]), ("6", [6, 6, 6]), ("16", [16, 16])])
def test_the_write_function_can_be_chosen(run, scripted, function, sent):
    device = scripted().start()
    tags = "a: {at: 'hr:0', type: INT, writable: true}, b: {at: 'hr:1', type: DINT, writable: true}"
    gateway = run("devices:\n" + device.config(tags, function and f"workarounds: {{write_function: {function}}}"))
    gateway.set("d.a", 1)
    gateway.set("d.b", 0x20003)
    assert ([r.function for r in device.writes()], [device.registers[i] for i in range(3)]) == (sent, [1, 2, 3])


def test_a_write_that_timed_out_is_never_sent_later(run, scripted):
    device = scripted()
    gateway = run("devices:\n" + device.config("a: {at: 'hr:0', type: INT, writable: true}"))
    assert gateway.put("d.a", 1) == 504
    device.start()
    gateway.becomes("d.a", "good")
    device.tamper = lambda request, pdu, frame: [] if request.function == 6 else None
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda value: gateway.put("d.a", value), range(2, 10))) == {504}
    sent = [r.count for r in device.writes()]
    device.polled()
    assert [r.count for r in device.writes()] == sent
    assert 1 not in sent
    assert len(set(sent)) == len(sent) < 8


def test_outputs_are_written_on_change_after_a_restart_and_periodically_if_asked(run, scripted):
    device = scripted().start()
    gateway = run(
        f"{X}devices:\n"
        + device.config(f"{OUTPUT}, dog: {{at: 'hr:9', type: INT, from: 1, safe: hold, rewrite: 30ms}}")
    )
    written = lambda at: [r.count for r in device.writes() if r.address == at]
    wait_for(lambda: len(written(9)) > 5)
    gateway.set("x", 2)
    wait_for(lambda: written(5) == [1, 2])
    device.stop()
    gateway.becomes("d.out", "bad")
    device.registers.clear()
    device.start()
    wait_for(lambda: written(5) == [1, 2, 2])
    gateway.becomes("d.out", "good")
    assert gateway.stop() == 0
    assert (device.registers[5], device.registers[9]) == (99, 1)


def test_an_output_goes_safe_while_its_wire_is_bad_and_never_wraps(run, scripted):
    device = scripted().start()
    gateway = run(
        f"{X}devices:\n" + device.config("out: {at: 'hr:5', type: INT, scale: 0.001, from: 10 / x * x + x, safe: -1}")
    )
    wait_for(lambda: device.registers[5] == 11_000)
    gateway.set("x", 0)
    wait_for(lambda: device.registers[5] == 0x10000 - 1000)
    gateway.set("x", 40)
    wait_for(lambda: gateway.variable("d.out").get("reason") == "the value does not fit the device")
    assert len(device.writes()) == 2


def test_outputs_that_always_change_do_not_starve_the_polls(run, scripted):
    device = scripted().start()
    device.tamper = lambda request, pdu, frame: [0.005, frame(pdu)]
    gateway = run(
        "cycle: 1ms\nvariables: {x: {type: UINT, from: PREV(x) + 1}}\ndevices:\n" + device.config(f"{A}, {OUTPUT}")
    )
    for value in [1, 2, 3]:
        device.registers[0] = value
        wait_for(lambda value=value: gateway.value("d.a") == value)


def test_a_dead_device_does_not_keep_the_safe_value_from_a_live_one(run, scripted):
    device, stall = scripted().start(), threading.Event()
    gateway = run(f"{X}devices:\n" + device.config(OUTPUT, timeout="1h") + device.config(A, "unit_id: 2", "e", "1h"))
    wait_for(lambda: device.registers[5] == 1)
    device.tamper = lambda request, pdu, frame: (stall.set() or []) if request.unit == 2 else None
    wait_for(stall.is_set)
    assert (gateway.stop(), device.registers[5]) == (0, 99)


@pytest.mark.parametrize("echo", ["true", "false"])
def test_an_echo_is_never_taken_for_the_reply(run, on_a_line, echo):
    device, serial = on_a_line
    device.tamper = lambda request, pdu, frame: [request.raw] + ([] if request.function == 6 else [frame(pdu)])
    gateway = run(f"{serial(echo)}devices:\n" + device.start().config("a: {at: 'hr:0', type: UINT, writable: true}"))
    wait_for(lambda: gateway.value("d.a") == 11)
    assert gateway.put("d.a", 5) == 504


def test_a_reply_is_found_in_pieces_among_noise_and_other_traffic(run, on_a_line):
    device, serial = on_a_line
    noise = b"\xff\x01\x03" + rtu(2, b"\x03\x08" + rtu(1, "03 02 0063") + b"\0")
    device.tamper = lambda request, pdu, frame: [noise, 0.005, frame(pdu)[:3], 0.02, frame(pdu)[3:], b"\0"]
    gateway = run(f"{serial()}{MIX_UP}devices:\n" + device.start().config(A_AND_B, timeout="2s"))
    device.polled()
    assert (gateway.value("mixed.Q1"), gateway.quality("mixed.Q1"), gateway.report()["errors"]) == (False, "good", 0)


def test_an_adapter_that_is_unplugged_is_opened_again(run, on_a_line):
    device, serial = on_a_line
    gateway = run(f"{serial()}devices:\n" + device.start().config(A))
    gateway.becomes("d.a", "good")
    device.terminal.unplug()
    gateway.becomes("d.a", "bad")
    wait_for(lambda: "cannot open" in gateway.report()["last_error"])
    assert gateway.report()["errors"] < 10
    device.terminal.plug()
    device.start()
    gateway.becomes("d.a", "good")


def test_an_absent_device_is_logged_once_and_leaks_nothing(run, scripted):
    device = scripted()
    gateway = run("opcua: false\ndevices:\n" + device.config(A))
    descriptors = lambda: len(os.listdir(f"/proc/{gateway.process.pid}/fd"))
    before = descriptors()
    wait_for(lambda: gateway.report()["errors"] >= 4)
    wait_for(lambda: descriptors() <= before)
    assert len(gateway.logged("offline")) == 1
    assert "refused" in gateway.report()["last_error"]
    device.start()
    wait_for(lambda: gateway.value("d.status.online"))


def test_kepwares_scaling_and_access_columns_are_honoured(run, scripted):
    device = scripted().start()
    device.registers.update({0: 150, 1: 300, 2: 125, 3: 0x6948})
    rows = """Tag Name,Address,Data Type,Client Access,Scan Rate,Scaling,Raw Low,Raw High,Scaled Low,Scaled High,Clamp Low,Clamp High,Negate Value
linear,40001,Word,R/W,20,Linear,100,200,10,20,0,0,0
clamped,40002,Short,RO,20,Linear,100,200,10,20,0,1,1
root,40003,Word,RO,20,Square Root,100,200,0,10,0,0,0
text,40004.2L,String,RO,20,,,,,,,,"""
    plain, opened = (
        run("devices:\n" + device.config("", f"tags_file: {setting}"), files={"tags.csv": rows})
        for setting in ["tags.csv", "{path: tags.csv, writable: true}"]
    )
    plain.becomes("d.linear", "good")
    assert [plain.value(f"d.{name}") for name in ["linear", "clamped", "root", "text"]] == [15, -20, 5, "Hi"]
    assert (plain.put("d.linear", 20), opened.put("d.clamped", 20), opened.put("d.linear", 20)) == (403, 403, 200)
    assert device.registers[0] == 200


@pytest.mark.parametrize("retries", [0, 1])
def test_one_lost_rtu_frame_holds_the_line_once(run, on_a_line, retries):
    device, serial = on_a_line
    device.ignores = lambda request: len(device.requests) == 5
    gateway = run(f"{serial()}{MIX_UP}devices:\n" + device.start().config(A_AND_B, f"retries: {retries}", timeout="2s"))
    wait_for(lambda: len(device.requests) > 25)
    pauses = [later.time - earlier.time for earlier, later in itertools.pairwise(device.requests[:25])]
    assert [pause // 2 for pause in pauses if pause > 1] == [1]
    assert (gateway.value("mixed.Q1"), gateway.quality("mixed.Q1")) == (False, "good")


@pytest.mark.parametrize("delays", [[0.3], [0.5], [0.45, 0.01, 0.01, 0.01, 0.01], [0.25, 0.39, 0.01, 0.33, 0.15]])
def test_an_rtu_device_that_keeps_answering_late_never_has_its_replies_mixed_up(run, on_a_line, delays):
    device, serial = on_a_line
    turns = itertools.chain([0.0] * 4, delays * (10 // len(delays)), itertools.repeat(0.0))
    device.tamper = lambda request, pdu, frame: [next(turns), frame(pdu)]
    gateway = run(f"{serial()}{MIX_UP}devices:\n" + device.start().config(A_AND_B))
    wait_for(lambda: len(device.requests) > 30)
    gateway.becomes("mixed.Q1", "good")
    assert gateway.value("mixed.Q1") is False
