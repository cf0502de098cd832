"""Outputs arrive: through outages, reloads and shutdowns, and without needless writes."""

import contextlib
import copy
import itertools
import signal
import socket
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import ROOT, fresh_host, number, wait_for
from peers import HANG_UP, PORT, in_background
from pymodbus.client import ModbusTcpClient
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

HEAD = "opcua: false\nvariables:\n  x: {type: REAL, init: 21, writable: true}\n  n: {type: UINT, init: 1, writable: true}\n"
T = "t: {at: 'hr:0', type: INT}"
A = "a: {at: 'hr:100', type: UINT, from: 21, safe: 98}"
B = "b: {at: 'hr:101', type: UINT, from: 45, safe: 99}"
N = "out: {at: 'hr:5', type: UINT, from: n, safe: 99}"


def plant(device, *tags, head=HEAD, **options):
    return f"{head}devices:\n" + device.config(", ".join(tags), **options)


def is_write(request):
    return request.function > 4


def test_a_shutdown_tries_every_safe_value_until_a_deaf_device_hears(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, A, B, head=HEAD + "options: {safe_timeout: 60s}\n"))
    gateway.shows("d.b", 45)
    device.ignores = lambda request: True
    gateway.process.send_signal(signal.SIGTERM)
    wait_for(lambda: device.written(100).count(98) > 2 and device.written(101).count(99) > 2)
    device.ignores = lambda request: False
    assert (gateway.wait(), device.registers[100], device.registers[101]) == (0, 98, 99)


def test_a_shutdown_waits_for_a_device_that_is_away(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, A, head=HEAD + "options: {safe_timeout: 60s}\n"))
    gateway.shows("d.a", 21)
    device.stop()
    gateway.becomes("d.t", "bad")
    gateway.process.send_signal(signal.SIGTERM)
    wait_for(lambda: not gateway.is_listening())
    device.start()
    assert (gateway.wait(), device.registers[100]) == (0, 98)


def test_a_shutdown_names_the_outputs_that_it_drove_and_could_not_make_safe(run, scripted):
    device, absent = scripted().start(), scripted()
    config = plant(device, T, A, B, head=HEAD + "options: {safe_timeout: 2s}\n", timeout="1h")
    gateway = run(config + absent.config(A, name="never"))
    gateway.shows("d.b", 45)
    device.ignores = lambda request: request.address == 100
    assert (gateway.stop(), device.registers[101]) == (1, 99)
    [error] = gateway.logged("ERROR")
    assert ("d.a" in error, "d.b" in error, "never.a" in error) == (True, False, False)
    assert run(plant(absent, A, head=HEAD + "options: {safe_timeout: 100ms}\n")).stop() == 0


@pytest.mark.parametrize("left", [T, None])
def test_a_removed_output_is_owed_its_safe_value_until_its_device_is_back(run, scripted, left):
    device = scripted().start()
    gateway = run(plant(device, T, A))
    gateway.shows("d.a", 21)
    device.stop()
    gateway.becomes("d.t", "bad")
    for _ in range(2):
        assert gateway.reload(plant(device, left) if left else HEAD)["safe_values_owed"] == ["d.a"]
    device.start()
    wait_for(lambda: gateway.logged("has its safe value", "d.a"))
    assert (device.registers[100], gateway.post("reload")["safe_values_owed"]) == (98, [])
    assert (gateway.stop(), device.written(100)) == (0, [21, 98])


def test_an_output_that_was_never_driven_is_owed_nothing(run, scripted):
    device = scripted()
    gateway = run(plant(device, T, A))
    assert gateway.reload(plant(device, T))["safe_values_owed"] == []
    device.start().polled()
    assert device.writes() == []


def test_the_same_device_under_another_address_ends_with_the_live_value(run, scripted):
    device = scripted().start()
    config = plant(device, T, A, timeout="5s")
    gateway = run(config)
    # The safe value is held back until the new link has written.
    device.ignores = lambda request: (request.function, request.count) == (6, 98) and time.sleep(0.05)
    twin = copy.copy(device)
    twin.host = fresh_host()
    twin.start()
    for turn in range(6):
        gateway.shows("d.a", 21)
        gateway.reload(config.replace(device.host, twin.host) if turn % 2 == 0 else config)
        wait_for(lambda turn=turn: len(gateway.logged("has its safe value")) == turn + 1)
        wait_for(lambda: device.registers[100] == 21)
        device.polled()
        assert device.registers[100] == 21
    twin.stop()


@pytest.mark.parametrize("spoil", ["no reply", "0B", "wrong address", "02"])
def test_one_outputs_trouble_is_its_own(run, scripted, spoil):
    device = scripted().start()
    replies = {"0B": b"\x86\x0b", "wrong address": b"\6\0\0\0\x15", "02": b"\x86\2"}
    device.tamper = lambda request, pdu, frame: (
        ([frame(replies[spoil])] if spoil in replies else []) if request.address == 100 else None
    )
    gateway = run(plant(device, T, A, B))
    wait_for(lambda: len(device.written(100)) > 2)
    assert [gateway.quality(f"d.{name}") for name in "tab"] == ["good", "bad", "good"]
    assert (list(gateway.report()["bad_tags"]), gateway.logged("offline"), device.written(101)) == (["d.a"], [], [45])
    device.tamper = None
    gateway.shows("d.a", 21)
    assert gateway.report()["bad_tags"] == {}


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
def test_a_device_that_hangs_up_after_each_reply_is_not_written_again_for_it(run, scripted, framing):
    device = scripted(framing).start()
    device.tamper = lambda request, pdu, frame: [frame(pdu), HANG_UP]
    gateway = run(plant(device, T, A, B, "w: {at: 'hr:1.3', writable: true}", poll="60s", timeout="5s"))
    gateway.shows("d.b", 45)
    for value in [True, False, True]:
        gateway.set("d.w", value)
    gateway.scans(150)
    assert (device.written(100), device.written(101), device.written(1)) == ([21], [45], [8, 0, 8])
    assert (sum(r.address == 0 for r in device.reads()), len(device.requests) <= 11) == (1, True)
    assert (gateway.report()["errors"], gateway.logged("offline")) == (0, [])
    device.stop()
    gateway.becomes("d.t", "bad")


def test_after_a_hang_up_only_what_differs_is_written(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, A, B, "c: {at: 'hr:102', type: INT, from: 3, safe: 0, poll: never}"))
    gateway.shows("d.c", 3)
    device.registers.update({101: 0, 102: 0})
    device.sockets[0].shutdown(2)
    wait_for(lambda: device.registers[101] == 45)
    device.polled()
    assert [device.written(at) for at in (100, 101, 102)] == [[21], [45, 45], [3]]
    assert all(r.address + r.count <= 102 for r in device.reads())


def test_a_change_is_judged_on_the_registers_and_the_tag_shows_those(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, "a: {at: 'hr:100', type: INT, scale: 0.5, from: x, safe: hold}"))
    for value in [21.1, 20.9, 21.2, 21.3, 21.4]:
        gateway.set("x", value)
        device.polled(3)
    gateway.shows("d.a", 21.5)
    assert device.written(100) == [42, 43]


def test_a_deadband_holds_back_small_changes_but_not_the_safe_value(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, "out: {at: 'hr:5', type: UINT, from: n, safe: 5, deadband: 2}"))
    for value, shown in [(2, 1), (3, 1), (4, 4), (6, 4)]:
        gateway.set("n", value)
        device.polled(3)
        gateway.shows("d.out", shown)
    gateway.post("stop")
    gateway.shows("d.out", 5, "bad")
    assert device.written(5) == [1, 4, 5]


def test_a_min_interval_spaces_changes_out_but_not_the_safe_value(run, scripted):
    device = scripted().start()
    slow = "slow: {at: 'hr:6', type: UINT, from: n, safe: 99, min_interval: 1h, rewrite: 50ms}"
    gateway = run(plant(device, T, N.replace("safe", "min_interval: 300ms, safe"), slow))
    gateway.shows("d.slow", 1)
    for value in range(2, 30):
        gateway.set("n", value)
    gateway.shows("d.out", 29)
    times = [r.time for r in device.writes() if r.address == 5]
    assert all(later - earlier >= 0.3 for earlier, later in itertools.pairwise(times))
    assert (set(device.written(6)), gateway.value("d.slow")) == ({1}, 1)
    assert (gateway.stop(), device.registers[5], device.registers[6]) == (0, 99, 99)


def test_adjacent_outputs_share_a_request_and_one_that_is_refused_spoils_no_other(run, scripted):
    device = scripted().start()
    tags = [f"o{at}: {{at: 'hr:{at}', type: UINT, from: n, safe: 0}}" for at in [10, 11, 12, 13, 14, 16]]
    gateway = run(plant(device, T, *tags, extra="max_write: 3"))
    gateway.shows("d.o16", 1)
    assert [(r.function, r.address) for r in device.writes()] == [(16, 10), (16, 13), (6, 16)]
    device.refuses = lambda r: is_write(r) and r.address <= 11 < r.address + (r.count if r.function == 16 else 1) and 2
    gateway.set("n", 2)
    wait_for(lambda: [device.registers[at] for at in range(10, 17)] == [2, 1, 2, 2, 2, 0, 2])
    gateway.shows("d.o11", 1, "bad")
    assert list(gateway.report()["bad_tags"]) == ["d.o11"]


def test_a_device_with_outputs_alone_needs_no_read(run, scripted):
    device = scripted().start()
    device.ignores = lambda request: not is_write(request)
    gateway = run(plant(device, N))
    gateway.shows("d.out", 1)
    wait_for(lambda: len(device.reads()) >= 2)
    assert (gateway.quality("d.out"), gateway.report()["state"], device.written(5)) == ("good", "online", [1])
    device.ignores = lambda request: True
    gateway.set("n", 2)
    wait_for(lambda: gateway.report()["state"] == "offline")
    device.ignores = lambda request: not is_write(request)
    gateway.shows("d.out", 2)


def test_a_device_with_outputs_alone_that_answers_reads_is_missed_when_it_stops(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, N))
    wait_for(lambda: len(device.reads()) >= 2)
    device.ignores = lambda request: True
    gateway.becomes("d.out", "bad")
    device.registers.clear()
    device.ignores = lambda request: False
    gateway.shows("d.out", 1)
    assert device.registers[5] == 1


def test_a_write_only_tag_is_never_read_and_shows_what_was_written(run, scripted):
    device = scripted().start()
    bits = [f"b{bit}: {{at: 'hr:2.{bit}', writable: true, poll: never}}" for bit in (0, 1)]
    gateway = run(plant(device, T, "w: {at: 'hr:1', type: INT, writable: true, poll: never}", *bits))
    assert gateway.quality("d.w") == "bad"
    for name, value in [("w", 7), ("b0", True), ("b1", True)]:
        gateway.set(f"d.{name}", value)
    device.polled()
    assert (gateway.value("d.w"), gateway.quality("d.w"), device.written(2)) == (7, "good", [1, 3])
    assert {(r.address, r.count) for r in device.reads()} == {(0, 1)}


def test_two_bit_outputs_do_not_undo_each_other_in_a_register_that_reads_back_late(run, scripted):
    device = scripted().start()
    device.tamper = lambda request, pdu, frame: [frame(b"\3\2\x80\0")] if request.function == 3 else None
    gateway = run(plant(device, *(f"b{bit}: {{at: 'hr:5.{bit}', from: n > {bit}, safe: false}}" for bit in range(3))))
    for value, register in [(1, 0x8001), (2, 0x8003), (3, 0x8007), (1, 0x8001)]:
        gateway.set("n", value)
        wait_for(lambda register=register: device.registers[5] == register)
    assert device.written(5) == [0x8001, 0x8003, 0x8007, 0x8001]


def test_a_write_that_is_acknowledged_is_not_repeated_and_a_busy_device_gets_a_pause(run, scripted):
    device = scripted().start()
    device.refuses = lambda r: {100: 5, 101: 6 if len(device.written(101)) < 3 else None}.get(r.address)
    gateway = run(plant(device, T, A, B, extra="retries: 3"))
    gateway.shows("d.b", 45)
    times = [r.time for r in device.writes() if r.address == 101]
    assert all(later - earlier >= 0.1 for earlier, later in itertools.pairwise(times))
    assert (device.written(100), gateway.quality("d.a"), gateway.logged("is bad")) == ([21], "good", [])


def test_both_edges_of_a_pulse_reach_a_slow_device_and_so_does_a_short_stop(run, scripted):
    device, answer = scripted().start(), threading.Event()
    head = HEAD + "cycle: 1ms\nblocks: {edge: {type: R_TRIG, inputs: {CLK: n > 1}}}\n"
    gateway = run(plant(device, T, "out: {at: 'hr:5', type: BOOL, from: edge.Q, safe: true}", head=head, timeout="1h"))
    gateway.shows("d.out", False)
    for turn, act in enumerate([lambda: gateway.set("n", 2), lambda: [gateway.post(it) for it in ("stop", "start")]]):
        answer.clear()
        device.tamper = lambda request, pdu, frame: [answer, frame(pdu)]
        asked = len(device.requests)
        gateway.scans(50)
        act()
        gateway.scans(5)
        answer.set()
        wait_for(lambda asked=asked: len(device.requests) > asked + 5)
        assert device.written(5) == [0] + [1, 0] * (turn + 1)


def test_a_pulse_during_an_outage_is_not_replayed(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, N))
    gateway.shows("d.out", 1)
    device.stop()
    gateway.becomes("d.t", "bad")
    for value in [2, 1]:
        gateway.set("n", value)
        gateway.scans(1)
    device.start()
    gateway.shows("d.out", 1)
    assert device.written(5) == [1, 1]


@pytest.mark.parametrize(
    "wire", ["s.level", "PREV(s.level)", "s.substituted", "SEL(IS_GOOD(s.level), 7, s.level)", "slowly", "d.copy"]
)
@pytest.mark.parametrize("is_late", [False, True])
def test_a_start_bumps_no_output_however_late_its_sensor_answers(run, scripted, wire, is_late):
    device, sensor, answer = scripted().start(), scripted().start(), threading.Event()
    sensor.registers[0] = 40
    sensor.tamper = lambda request, pdu, frame: [answer if is_late else 0.1, frame(pdu)]
    head = HEAD + "  slowly: {type: UINT, from: s.substituted, task: slow}\ntasks: {slow: {cycle: 1h}}\n"
    tags = [N.replace("from: n", f"from: '{wire}'"), "copy: {at: 'hr:6', type: UINT, from: s.level, safe: 99}", A]
    levels = "level: {at: 'hr:0', type: UINT}, substituted: {at: 'hr:0', type: UINT, on_bad: 7}"
    gateway = run(plant(device, T, *tags, head=head) + sensor.config(levels, name="s", timeout="1h"))
    gateway.shows("d.a", 21)
    answer.set()
    gateway.shows("d.out", 40)
    assert device.written(5) == [40]


def test_an_output_goes_safe_at_the_start_once_its_sensor_is_known_to_be_absent(run, scripted):
    device, sensor = scripted().start(), scripted().start()
    sensor.ignores = lambda request: True
    run(plant(device, N.replace("from: n", "from: TO_UINT(s.t)")) + sensor.config(T, name="s", timeout="700ms"))
    wait_for(lambda: device.written(5) == [99])


STOP_TASK = """
PROGRAM linger VAR_EXTERNAL n : UINT; END_VAR VAR e : ETRC; END_VAR e(IN := n = 1); END_PROGRAM
"""


def test_heartbeats_go_on_while_a_stop_task_runs_and_a_stopped_tag_shows_the_device(run, scripted):
    device = scripted().start()
    head = HEAD + "options: {stop_timeout: 1h}\ntasks: {end: {on: stop}}\nblocks: {l: {type: linger, task: end}}\n"
    tags = [A.replace("safe", "rewrite: 20ms, safe"), B.replace("99", "hold")]
    gateway = run(plant(device, T, *tags, head=head), files={"blocks/a.st": STOP_TASK})
    gateway.shows("d.b", 45)
    with ThreadPoolExecutor() as pool:
        pool.submit(gateway.post, "stop")
        wait_for(lambda: gateway.value("system.state") == "stopped")
        beats = len(device.written(100))
        wait_for(lambda: len(device.written(100)) > beats + 5)
        assert set(device.written(100)) == {21}
        gateway.set("n", 2)
    gateway.shows("d.a", 98, "bad")
    assert (gateway.value("d.b"), device.written(101)) == (45, [45])


def test_a_write_that_a_reload_overtakes_is_seen_by_the_next_read(run, scripted):
    device, answer = scripted().start(), threading.Event()
    tags = [f"{name}: {{at: 'hr:{at}', type: INT, writable: true}}" for at, name in enumerate("vw")]
    gateway = run(plant(device, *tags, poll="60s", timeout="30s"))
    gateway.becomes("d.w", "good")
    device.tamper = lambda request, pdu, frame: [answer, frame(pdu)]
    with ThreadPoolExecutor() as pool:
        put = lambda name, value: pool.submit(gateway.request, "PUT", f"/api/v1/variables/{name}", {"value": value})
        sent = put("d.w", 8)
        wait_for(device.writes)
        queued = put("d.v", 9)
        gateway.scans(5)
        gateway.post("reload")
        answer.set()
        assert [(it.result()[0], it.result()[1].get("value")) for it in (sent, queued)] == [(200, 8), (200, 9)]


def test_the_example_ends_on_the_right_value_through_restarts_reloads_and_a_sigterm(run):
    host, config = fresh_host(), (ROOT / "configs/field_gateway.yaml").read_text()

    def tank(level):
        bits = [SimData(0, values=[False] * 16, datatype=DataType.BITS)]
        holding = [SimData(0, values=[0, 0x4248, 0, 0, 0, 0x4248], datatype=DataType.REGISTERS)]
        device = SimDevice(1, (bits, list(bits), holding, [SimData(0, values=[level], datatype=DataType.REGISTERS)]))
        return in_background(lambda: ModbusTcpServer(device, address=(host, PORT)))

    def valve(at=0):
        with ModbusTcpClient(host, port=PORT) as client:
            return number(client.read_holding_registers(at, count=2).registers[::-1])

    moved = config.replace('valve:   {at: "hr:0"', 'valve:   {at: "hr:4"')
    gateway = run(config, env={"TANK_HOST": host})
    # The valve comes up at 50 each time. A low level opens it, and one that is not known closes it.
    for level, wanted in [(100, 100), (0x8000, 0), (100, 100)]:
        with tank(level):
            wait_for(lambda wanted=wanted: valve() == wanted)
            gateway.reload(config)
            gateway.shows("tank.valve", wanted, "good" if wanted else "bad")
            assert valve() == wanted
        wait_for(lambda: not gateway.value("tank.status.online"))
    assert gateway.reload(moved)["safe_values_owed"] == ["tank.valve"]
    with tank(100):
        wait_for(lambda: (valve(), valve(4)) == (0, 100))
        gateway.reload(config)
        wait_for(lambda: (valve(), valve(4)) == (100, 0))
    wait_for(lambda: not gateway.value("tank.status.online"))
    gateway.process.send_signal(signal.SIGTERM)
    wait_for(lambda: not gateway.is_listening())
    with tank(100):
        assert (gateway.wait(), valve()) == (0, 0)


def restart(device):
    """Loses its registers, and closes its connections."""
    device.registers.clear()
    for each in device.sockets:
        with contextlib.suppress(OSError):
            each.shutdown(socket.SHUT_RDWR)


@pytest.mark.parametrize("code", [2, 4, 6])
def test_an_output_that_cannot_be_read_back_after_a_restart_is_written(run, scripted, code):
    device = scripted().start()
    run(plant(device, T, A)).shows("d.a", 21)
    wait_for(lambda: device.registers[100] == 21)
    device.polled()
    device.refuses = lambda request: (request.function, request.address) == (3, 100) and code
    restart(device)
    wait_for(lambda: device.registers[100] == 21)


def test_a_held_output_is_written_again_if_its_device_restarted_meanwhile(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, A.replace("98", "hold")))
    gateway.shows("d.a", 21)
    gateway.post("stop")
    device.polled()
    restart(device)
    device.polled()
    gateway.post("start")
    wait_for(lambda: device.registers[100] == 21)


def test_a_shutdown_gives_a_slow_device_the_time_that_it_usually_takes(run, scripted):
    device = scripted().start()
    device.tamper = lambda request, pdu, frame: [0.6, frame(pdu)]
    bits = [f"b{bit}: {{at: 'hr:5.{bit}', from: true, safe: false}}" for bit in range(16)]
    gateway = run(plant(device, *bits[:15], head=HEAD + "options: {safe_timeout: 8s}\n", timeout="5s", poll="1h"))
    gateway.shows("d.b0", True)
    assert (gateway.stop(), device.registers[5]) == (0, 0)


def test_an_array_that_was_written_in_part_is_owed_its_safe_value(run, scripted):
    device = scripted().start()
    device.refuses = lambda request: request.function == 6 and request.count == 5000 and 3
    head = "variables: {v: {type: 'ARRAY[0..2] OF UINT', init: [50, 60, 5000]}}\n"
    tag = "a: {at: 'hr:10', type: 'ARRAY[0..2] OF UINT', from: v, safe: [1, 2, 3]}"
    gateway = run(plant(device, T, tag, head=head, extra="workarounds: {write_function: 6}"))
    wait_for(lambda: device.written(12))
    gateway.reload(plant(device, T, head=head))
    wait_for(lambda: [device.registers[at] for at in (10, 11, 12)] == [1, 2, 3])


def test_the_safe_value_of_a_removed_bit_outlasts_later_reloads(run, scripted):
    device = scripted().start()
    kept = "c: {at: 'hr:5.1', from: n > 1, safe: false, poll: never}"
    gateway = run(plant(device, "a: {at: 'hr:5.0', from: false, safe: true, poll: never}", kept))
    gateway.shows("d.a", False)
    gateway.reload(plant(device, kept))
    wait_for(lambda: device.registers[5] == 1)
    gateway.post("reload")
    gateway.set("n", 2)
    assert wait_for(lambda: device.registers[5] & 2 and device.registers[5]) == 3


def test_a_device_whose_last_polled_tag_was_removed_comes_back_from_an_outage(run, scripted):
    device, out = scripted().start(), N.replace("safe", "poll: never, safe")
    gateway = run(plant(device, T, out))
    gateway.becomes("d.t", "good")
    gateway.reload(plant(device, out))
    device.stop()
    gateway.set("n", 2)
    gateway.becomes("d.out", "bad")
    device.start()
    wait_for(lambda: device.registers[5] == 2)


def test_a_busy_device_gets_its_pulse(run, scripted):
    device = scripted().start()
    gateway = run(plant(device, T, "p: {at: 'hr:5', type: UINT, from: 'SEL(n <> PREV(n), 0, 1)', safe: 0}"))
    gateway.shows("d.p", 0)
    device.polled()
    device.requests.clear()
    device.refuses = lambda request: is_write(request) and len(device.writes()) <= 2 and 6
    gateway.set("n", 2)
    wait_for(lambda: 0 in device.written(5))
    assert device.written(5) == [1, 1, 1, 0]


def test_a_dead_rtu_unit_does_not_keep_the_line_from_a_shutdown(run, scripted):
    device = scripted("rtu").start()
    device.ignores = lambda request: request.unit == 2
    config = plant(device, A, head=HEAD + "options: {safe_timeout: 3s}\n", poll="1h")
    gateway = run(config + device.config(T, "unit_id: 2", name="dead", timeout="5s"))
    wait_for(lambda: device.registers[100] == 21 and gateway.get("/api/v1/devices")["devices"][1]["errors"])
    assert (gateway.stop(), device.registers[100]) == (0, 98)
