"""The I/O blocks, on real sockets and pseudo-terminals."""

import contextlib
import socket
import struct

import pytest
from harness import PATIENCE, ROOT, fresh_host, number, wait_for
from peers import Terminal

CONFIGS = ROOT / "configs"
CLIENT = """
variables:
  connect: {type: BOOL, writable: true}
  receive: {type: BOOL, writable: true}
  close: {type: BOOL, writable: true}
  flood: {type: BOOL, writable: true}
  bulk: {type: "STRING[30000]", writable: true}
blocks:
  link: {type: TCP_CONNECT, inputs: {CONNECT: connect, IP_ADDRESS: {text: "${HOST}"}, PORT: "${PORT}"}}
  rx: {type: TCP_RECEIVE, inputs: {RECEIVE: receive AND NOT PREV(rx.DONE), SOCKET_ID: link.SOCKET_ID}}
  echo: {type: TCP_SEND, inputs: {SEND: rx.DONE, SOCKET_ID: link.SOCKET_ID, MSG: rx.MSG}}
  tx: {type: TCP_SEND, inputs: {SEND: flood AND NOT PREV(tx.DONE), SOCKET_ID: link.SOCKET_ID, MSG: bulk}}
  end: {type: TCP_CLOSE, inputs: {CLOSE: close, SOCKET_ID: link.SOCKET_ID}}
"""


def accept(server):
    server.settimeout(PATIENCE)
    peer = server.accept()[0]
    peer.settimeout(PATIENCE)
    return peer


def press(gateway, name):
    gateway.set(name, False)
    gateway.set(name, True)


@pytest.fixture
def client(run):
    """A gateway with the TCP blocks, connected, with the server and its end of the connection."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        gateway = run(CLIENT, env={"HOST": "localhost", "PORT": str(server.getsockname()[1])})
        press(gateway, "connect")
        with accept(server) as peer:
            wait_for(lambda: gateway.value("link.CONNECTED"))
            yield gateway, server, peer


def test_the_reporter_finds_a_server_that_comes_late_vanishes_and_returns(run):
    host = fresh_host()
    gateway = run((CONFIGS / "tcp_reporter.yaml").read_text(), env={"REPORT_HOST": host})
    wait_for(lambda: gateway.value("link.ERROR_ID") == 3)
    for _ in range(2):
        with socket.create_server((host, 9000)) as server, accept(server) as peer:
            assert peer.recv(8, socket.MSG_WAITALL) == b"TEMP=75\n"
        wait_for(lambda: gateway.value("link.SOCKET_ID") == -1)


def test_any_bytes_pass_whole_and_a_connection_outlives_a_reload_but_not_a_stop(client):
    gateway, _, peer = client
    gateway.config.write_text(CLIENT.replace("variables:", "variables:\n  top: {type: STRING}"))
    assert gateway.request("POST", "/api/v1/reload")[0] == 200
    gateway.set("receive", True)
    peer.sendall(message := bytes(range(256)) * 3)
    with peer.makefile("rb") as stream:
        assert stream.read(len(message)) == message
        gateway.request("POST", "/api/v1/stop")
        assert stream.read() == b""


def test_a_connection_closes_when_a_reload_removes_its_block(client):
    gateway, _, peer = client
    gateway.config.write_text("variables: {}")
    gateway.request("POST", "/api/v1/reload")
    assert peer.recv(1) == b""


def test_a_reset_and_a_stale_id_are_errors_that_the_logic_recovers_from(client):
    gateway, server, peer = client
    peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    peer.close()
    wait_for(lambda: gateway.value("link.ERROR_ID") == 4)
    press(gateway, "close")
    wait_for(lambda: (gateway.value("end.ERROR_ID"), gateway.value("end.SUCCESS")) == (5, -1))
    press(gateway, "connect")
    with accept(server) as again:
        wait_for(lambda: gateway.value("link.CONNECTED"))
        press(gateway, "close")
        assert again.recv(1) == b""


def test_a_peer_that_never_reads_overflows_the_queue_and_holds_up_no_scan(client):
    gateway, _, _ = client
    gateway.set("bulk", "x" * 30_000)
    gateway.set("flood", True)
    wait_for(lambda: gateway.value("tx.ERROR_ID") == 6)
    assert gateway.metric('gateway_port_overflows_total{kind="tcp"}') >= 1
    gateway.scans(20)


def test_the_command_server_answers_on_the_bind_host_once_its_port_is_free(run):
    host, files = fresh_host(), {"blocks/commands.st": (CONFIGS / "blocks/commands.st").read_text()}
    with socket.socket(type=socket.SOCK_DGRAM) as squatter:
        squatter.bind((host, 55555))
        gateway = run((CONFIGS / "udp_commands.yaml").read_text(), files=files, host=host)
        assert gateway.value("server.listener.ERROR") == 4
    wait_for(lambda: gateway.value("server.listener.CONFIRM"))
    with socket.socket(type=socket.SOCK_DGRAM) as peer:
        peer.settimeout(PATIENCE)
        peer.connect((host, 55555))
        for command, answer, restart in [
            (b"SET 900\n", b"OK\n", "hot"),
            (b"GET", b"900\n", "warm"),
            (b"GET", b"0\n", "hot"),
        ]:
            peer.send(command)
            assert peer.recv(99) == answer
            gateway.request("POST", f"/api/v1/start?mode={restart}")

        def has_overflowed():
            for _ in range(20):
                peer.send(b"x" * 2000)
            return (
                gateway.metric('gateway_port_overflows_total{kind="udp"}')
                and gateway.value("server.receiver.ERROR") == 9
            )

        wait_for(has_overflowed)


async def test_the_scale_is_served_goes_bad_when_unplugged_and_comes_back(run, tmp_path):
    scale = Terminal(tmp_path / "scale")
    gateway = run((CONFIGS / "serial_scale.yaml").read_text(), env={"SCALE_PORT": str(scale.link)})

    def weighs(weight):
        scale.write(f"ST,{weight:+08.2f} kg\r\n".encode())
        return (gateway.value("weight"), gateway.quality("weight")) == (weight, "good")

    async with gateway.opcua() as opcua:
        with gateway.modbus() as modbus:
            wait_for(lambda: weighs(12.5))
            assert number(modbus.read_input_registers(0, count=2).registers) == 12.5
            assert await opcua.get_node("ns=2;s=weight").read_value() == 12.5
    scale.unplug()
    wait_for(lambda: gateway.value("scale.ERROR") == 1)
    assert gateway.quality("weight") == "bad"
    scale.plug()
    wait_for(lambda: gateway.value("scale.ERROR") == 0 and weighs(-3.25))


def test_a_serial_queue_that_nothing_reads_overflows_visibly(run, tmp_path):
    line = Terminal(tmp_path / "line")
    gateway = run(f"""
serial: {{1: {{path: {line.link}}}}}
channels: {{0: {{chip: {tmp_path}/no-chip, input: 1}}}}
blocks:
  port: {{type: SIO_INIT, inputs: {{ENABLE: true, PORT: 1}}}}
  hello: {{type: SIO_WRITE_STR, inputs: {{ENABLE: true, PORT: 1, TXDATA: "'$FFhi$R'", EXPANDCR: true}}}}
  state: {{type: SIO_STATE, inputs: {{PORT: 1, RTS: 1}}}}
  count: {{type: CNT_FUD, inputs: {{MODE: 1}}}}
""")
    assert line.read(5) == b"\xffhi\r\n"
    wait_for(lambda: line.write(b"x" * 4000) or gateway.value("state.SIOSTAT") == 1)
    assert [gateway.value(name) for name in ("state.CTS", "state.ERROR", "count.ERROR")] == [-1, 32, 1]
    assert gateway.metric('gateway_port_overflows_total{kind="serial"}') >= 1


OPENS_ONCE = """
PROGRAM listener
VAR opener : LAN_UDP_CREATE_SOCKET; rx : LAN_UDP_RECVFROM_STR; opened : BOOL; text : STRING; END_VAR
VAR_OUTPUT heard : STRING; END_VAR
IF NOT opened THEN opener(ENABLE := TRUE, PORT := 5000); opened := opener.CONFIRM; END_IF;
rx(ENABLE := TRUE, SOCKET_ID := opener.SOCKET_ID, RXDATA := text);
IF rx.CONFIRM THEN heard := text; END_IF;
END_PROGRAM
PROGRAM farewell
VAR tx : SIO_WRITE_STR; text : STRING := 'bye'; END_VAR
tx(ENABLE := TRUE, TXDATA := text, PORT := 1);
END_PROGRAM
"""


def test_what_was_opened_once_works_again_after_each_hot_start(run, tmp_path):
    line = Terminal(tmp_path / "line")
    config = f"""
serial: {{1: {{path: {line.link}}}}}
tasks: {{last: {{on: stop}}}}
blocks:
  udp: {{type: listener}}
  port: {{type: SIO_INIT, inputs: {{ENABLE: true, BAUD: 9600, DATABITS: 8, STOPBITS: 1, PORT: 1}}}}
  bye: {{type: farewell, task: last}}"""
    gateway = run(config, files={"blocks/code.st": OPENS_ONCE})
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for word in ["one", "two", "three"]:

            def is_heard(word=word):
                sender.sendto(word.encode(), (gateway.host, 5000))
                return gateway.value("udp.heard") == word

            wait_for(is_heard)
            gateway.post("stop")
            assert line.read(3) == b"bye"
            gateway.post("start")


def test_a_connection_that_was_up_is_made_again_by_a_hot_start(client):
    gateway, server, peer = client
    gateway.set("receive", True)
    gateway.post("stop")
    assert peer.recv(1) == b""
    gateway.post("start")
    with accept(server) as again:
        again.sendall(b"ping")
        assert again.recv(4, socket.MSG_WAITALL) == b"ping"


def test_a_port_that_is_taken_at_a_hot_start_is_opened_once_it_is_free(run):
    gateway = run("blocks: {udp: {type: listener}}", files={"blocks/code.st": OPENS_ONCE.split("PROGRAM farewell")[0]})
    gateway.scans(2)
    gateway.post("stop")
    with socket.socket(type=socket.SOCK_DGRAM) as other:

        def takes_port():
            with contextlib.suppress(OSError):
                return other.bind((gateway.host, 5000)) is None

        wait_for(takes_port)
        gateway.post("start")
        gateway.scans(2)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        wait_for(lambda: sender.sendto(b"hi", (gateway.host, 5000)) and gateway.value("udp.heard") == "hi")


GREETS = """
PROGRAM greeter
VAR_INPUT peer : UINT; END_VAR
VAR opener : LAN_UDP_CREATE_SOCKET; tx : LAN_UDP_SENDTO_STR; opened, odd : BOOL; text : STRING := 'hi'; END_VAR
IF NOT opened THEN opener(ENABLE := TRUE, PORT := 0); opened := opener.CONFIRM; END_IF;
odd := NOT odd;
tx(ENABLE := odd, SOCKET_ID := opener.SOCKET_ID, PEER_ADDR := 16#7F000001, PEER_PORT := peer, TXDATA := text);
END_PROGRAM
"""


def test_a_port_that_the_system_chose_is_kept_by_a_hot_start_if_it_is_free(run):
    config = "variables: {peer: {type: UINT, writable: true}}\nblocks: {udp: {type: greeter, inputs: {peer: peer}}}"
    gateway = run(config, files={"blocks/code.st": GREETS})

    def source():
        # A new peer each time, which has heard nothing from before the stop.
        peer = sockets.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        peer.bind(("127.0.0.1", 0))
        peer.settimeout(PATIENCE)
        gateway.set("peer", peer.getsockname()[1])
        return peer.recvfrom(10)[1]

    def takes_port():
        with contextlib.suppress(OSError):
            return other.bind(first) is None

    with contextlib.ExitStack() as sockets, socket.socket(type=socket.SOCK_DGRAM) as other:
        first = source()
        for _ in range(2):
            gateway.post("stop")
            gateway.post("start")
            assert source() == first
        gateway.post("stop")
        wait_for(takes_port)
        gateway.post("start")
        assert source() != first


def test_a_serial_port_whose_driver_hangs_holds_no_scan(run, tmp_path):
    line, hang = Terminal(tmp_path / "line"), tmp_path / "serial-open"
    hang.touch()
    config = f"""
serial: {{1: {{path: {line.link}}}}}
variables: {{send: {{type: BOOL, writable: true}}}}
blocks:
  port: {{type: SIO_INIT, inputs: {{ENABLE: true, PORT: 1}}}}
  tx: {{type: SIO_WRITE_STR, inputs: {{ENABLE: send, PORT: 1, TXDATA: {{text: hello}}}}}}"""
    gateway = run(config, env={"GATEWAY_FAILPOINTS": str(tmp_path)})
    gateway.shows("port.ERROR", 1)
    wait_for(lambda: gateway.logged("its driver does not answer"))
    gateway.scans(60)
    assert gateway.value("port.ERROR") == 1
    hang.unlink()
    gateway.shows("port.ERROR", 0)
    gateway.set("send", True)
    assert line.read(5) == b"hello"
    gateway.post("stop")
    hang.touch()
    gateway.post("start")
    assert gateway.stop() == 0


def test_a_reader_is_told_that_its_port_was_slow_to_open(run, tmp_path):
    line, hang = Terminal(tmp_path / "line"), tmp_path / "serial-open"
    hang.touch()
    config = f"""
serial: {{1: {{path: {line.link}}}}}
blocks:
  port: {{type: SIO_INIT, inputs: {{ENABLE: true, PORT: 1}}}}
  rx: {{type: SIO_READ_CHR, inputs: {{PORT: 1}}}}
  told: {{type: CTU, inputs: {{CU: rx.ERROR = 1}}}}
  late: {{type: TON, inputs: {{IN: true, PT: 200ms}}}}"""
    gateway = run(config, env={"GATEWAY_FAILPOINTS": str(tmp_path)})
    gateway.shows("late.Q", True)
    hang.unlink()
    wait_for(lambda: gateway.value("told.CV") > 0)
    gateway.shows("rx.ERROR", 8)
