"""The Modbus server, frame by frame."""

import contextlib
import random
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import frame, number, wait_for

CONFIG = """
name: rig
variables:
  speed: {type: REAL, init: 1.5, writable: true, min: 0, max: 100}
  word: {type: WORD, init: 0x12, writable: true}
  fixed: {type: INT, init: -2}
  scaled: {type: REAL, init: 2.5, writable: true}
  low: {type: BOOL, init: true, writable: true}
  high: {type: BOOL, writable: true}
  label: {type: STRING(6), init: abcdef, writable: true}
  delay: {type: TIME, init: 2s, writable: true}
  swapped: {type: LINT, init: 0x0102030405060708}
  a: {type: BOOL, init: true, writable: true}
  b: {type: BOOL, writable: true}
  c: {type: BOOL, init: true}
  zero: {type: INT}
  broken: {type: INT, init: 7, from: 1 / zero}
  lenient: {type: INT, init: 7, from: 1 / zero}
  large: {type: DINT, init: 70000}
  n: {type: DINT, from: PREV(n) + 1}
  twin: {type: DINT, from: n}
modbus:
  map:
    speed: "hr:0"
    word: "hr:2"
    fixed: "hr:3"
    scaled: {at: "hr:5", type: INT, scale: 0.1}
    low: "hr:6.0"
    high: "hr:6.15"
    label: "hr:10"
    delay: "hr:13"
    swapped: {at: "ir:1000", order: CDAB}
    broken: "hr:20"
    lenient: {at: "hr:21", on_bad: last}
    large: {at: "hr:22", type: INT}
    n: "hr:30"
    twin: "hr:32"
    a: "co:0"
    b: "co:1"
    c: "di:1000"
"""

# In order, on one gateway: what, request, reply.
CONVERSATION = [
    ("read coils", "01 0000 0002", "01 01 01"),
    ("read discrete inputs", "02 03e7 0003", "02 01 02"),
    ("read holding registers, with a gap", "03 0000 0007", "03 0e 3fc0 0000 0012 fffe 0000 0019 0001"),
    ("read half a number", "03 0001 0002", "03 04 0000 0012"),
    ("read input registers", "04 03e8 0004", "04 08 0708 0506 0304 0102"),
    ("write a coil", "05 0001 ff00", "05 0001 ff00"),
    ("write coils", "0f 0000 0002 01 02", "0f 0000 0002"),
    ("the coils are written", "01 0000 0002", "01 01 02"),
    ("write a register", "06 0005 ffec", "06 0005 ffec"),
    ("write registers", "10 0000 0003 06 4120 0000 0012", "10 0000 0003"),
    ("mask a register", "16 0002 00f2 0025", "16 0002 00f2 0025"),
    ("mask one bit", "16 0006 7fff 8000", "16 0006 7fff 8000"),
    ("the registers are written", "03 0000 0007", "03 0e 4120 0000 0017 fffe 0000 ffec 8001"),
    ("write, then read", "17 000d 0002 000d 0002 04 0000 03e8", "17 04 0000 03e8"),
    ("a short string clears the rest", "06 000a 5859", "06 000a 5859"),
    ("the string is written", "03 000a 0003", "03 06 5859 0000 0000"),
    ("identify one object", "2b 0e 04 06", "2b 0e 04 82 00 00 01 06 03 726967"),
    ("the last value, where asked for", "03 0015 0001", "03 02 0007"),
    ("unknown function", "08 0000 0000", "88 01"),
    ("unknown interface", "2b 0d 00", "ab 01"),
    ("no quantity, before the address is looked at", "03 ffff 0000", "83 03"),
    ("too many registers", "04 0000 007e", "84 03"),
    ("too many coils", "01 0000 07d1", "81 03"),
    ("a short request", "03 0000", "83 03"),
    ("a long request", "03 0000 0001 00", "83 03"),
    ("a coil value that is neither on nor off", "05 0000 0001", "85 03"),
    ("a short byte count for coils", "0f 0000 0010 01 ff", "8f 03"),
    ("a wrong byte count for registers", "10 0000 0002 02 0000", "90 03"),
    ("a wrong byte count in function 23", "17 0000 0001 0002 0001 04 0000", "97 03"),
    ("an unknown kind of identification", "2b 0e 05 00", "ab 03"),
    ("a read that touches nothing", "03 0064 0002", "83 02"),
    ("a read past the end", "04 ffff 0002", "84 02"),
    ("a write to a gap", "06 0004 0000", "86 02"),
    ("a write that runs into a gap", "0f 0000 0003 01 00", "8f 02"),
    ("a write to a read-only variable", "10 0002 0002 04 0000 0000", "90 02"),
    ("a write to the first half of a number", "06 0000 0000", "86 02"),
    ("a write to the second half of a number", "10 0001 0002 04 0000 0000", "90 02"),
    ("a write into the middle of a string", "06 000b 4141", "86 02"),
    ("a mask on half a number", "16 0000 0000 0000", "96 02"),
    ("function 23 with nothing to read", "17 0064 0001 0002 0001 02 0000", "97 02"),
    ("an unknown object", "2b 0e 04 50", "ab 02"),
    ("above the maximum", "10 0000 0003 06 4348 0000 0000", "90 04"),
    ("NaN", "10 0000 0002 04 7fc0 0000", "90 04"),
    ("a bad value", "03 0014 0002", "83 0b"),
    ("a value too large for its register", "03 0016 0001", "83 0b"),
    ("no refused write changed anything", "03 0000 0003", "03 06 4120 0000 0017"),
    ("nor any coil", "01 0000 0002", "01 01 02"),
]


@pytest.fixture
def rig(run):
    return run(CONFIG)


@pytest.mark.parametrize("delivery", ["whole", "byte by byte", "pipelined"])
def test_every_function_and_exception(rig, delivery):
    requests = [frame(request, i, i * 37 % 256) for i, (_, request, _) in enumerate(CONVERSATION)]
    with rig.raw_modbus() as modbus, rig.raw_modbus() as other:
        if delivery == "pipelined":
            modbus.socket.sendall(b"".join(requests))
        for i, (what, _, reply) in enumerate(CONVERSATION):
            if delivery == "whole":
                modbus.socket.sendall(requests[i])
            elif delivery == "byte by byte":
                for byte in requests[i]:
                    modbus.socket.sendall(bytes([byte]))
                    # A round trip elsewhere lets the server take each byte by itself.
                    assert other.ask("03 0003 0001") == "03 02 ff fe"
            assert modbus.receive().hex(" ") == frame(reply, i, i * 37 % 256).hex(" "), what
    assert [rig.value(name) for name in ["speed", "scaled", "high", "label", "delay"]] == [10, -2, True, "XY", 1000]


def test_pymodbus_reads_the_device_identification(rig):
    with rig.modbus() as modbus:
        assert modbus.read_device_information().information[0] == b"gateway"


def test_a_reply_comes_from_one_scan(rig):
    seen = set()
    with rig.modbus() as modbus:
        while len(seen) < 20:
            words = modbus.read_holding_registers(30, count=4).registers
            assert words[:2] == words[2:]
            seen.add(number(words[:2], ">i"))


def test_masked_writes_at_once_lose_no_bit(rig):
    def toggle(bit):
        with rig.modbus() as modbus:
            for on in [True, False] * 20 + [True]:
                assert not modbus.mask_write_register(
                    address=2, and_mask=0xFFFF ^ 1 << bit, or_mask=on << bit
                ).isError()
                assert modbus.read_holding_registers(2).registers[0] >> bit & 1 == on

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(toggle, range(8)))
    assert rig.value("word") == 0xFF


def test_no_malformed_frame_harms_another_connection(rig):
    dice = random.Random(1)
    with rig.raw_modbus() as innocent:
        for junk in [b"GET / HTTP/1.1\r\n", bytes(7), b"\0\1\0\0\xff\xff\1\3", b"\0\1\0\7\0\6\1\3\0\0\0\1"]:
            with rig.raw_modbus() as rogue, pytest.raises(ConnectionResetError):
                rogue.socket.sendall(junk)
                rogue.receive()
        with rig.raw_modbus() as rogue:
            for _ in range(3000):
                function = dice.choice([1, 2, 3, 4, 5, 6, 15, 16, 22, 23, 43, dice.randrange(128)])
                body = bytes(dice.choice([0, 0, 1, 2, dice.randrange(256)]) for _ in range(dice.randrange(13)))
                assert int(rogue.ask(bytes([function]) + body)[:2], 16) & 0x7F == function
        assert innocent.ask("03 0003 0001") == "03 02 ff fe"


def test_silent_connections_cannot_crowd_out_a_working_one(rig):
    with contextlib.ExitStack() as stack:
        working = stack.enter_context(rig.raw_modbus())
        assert working.ask("03 0003 0001") == "03 02 ff fe"
        for _ in range(400):
            stack.enter_context(rig.raw_modbus()).socket.sendall(b"\0")
        for client in [stack.enter_context(rig.raw_modbus()), working]:
            assert client.ask("03 0003 0001") == "03 02 ff fe"
        assert rig.metric('gateway_server_connections{server="modbus"}') == 256
    wait_for(lambda: rig.metric('gateway_server_connections{server="modbus"}') == 0)


def test_function_23_never_writes_and_then_fails(run):
    gateway = run("""
variables: {x: {type: INT, init: 1, writable: true}, zero: {type: INT}, bad: {type: INT, from: 1 / zero}}
modbus: {map: {x: "hr:0", bad: "hr:1"}}""")
    with gateway.raw_modbus() as modbus:
        assert (modbus.ask("17 0000 0002 0000 0001 02 0009"), gateway.value("x")) == ("97 0b", 1)
        assert (modbus.ask("17 0000 0001 0000 0001 02 0009"), gateway.value("x")) == ("17 02 00 09", 9)
