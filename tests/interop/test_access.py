"""Who may do what, on each protocol."""

import base64
import http.client
import socket
import ssl
import subprocess

import certificates
import pytest
from asyncua import ua
from harness import BINARY, OPCUA, fresh_host

ROLES = ["viewer", "operator", "engineer"]
PLANT = "variables: {x: {type: INT, writable: true}}\nopcua: {security: [none]}\n"
USERS = "users:\n" + "".join(f"  {role}: {{password: pw-{role}, token: tk-{role}, role: {role}}}\n" for role in ROLES)
REQUESTS = [
    ("viewer", "GET", "/api/v1/variables/x"),
    ("viewer", "GET", "/metrics"),
    ("operator", "PUT", "/api/v1/variables/x"),
    ("engineer", "PUT", "/api/v1/forces/x"),
    ("engineer", "DELETE", "/api/v1/forces/x"),
    ("engineer", "POST", "/api/v1/reload"),
    ("engineer", "POST", "/api/v1/stop"),
    ("engineer", "POST", "/api/v1/start"),
]


def basic(user, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{user}:{password}".encode()).decode()}


def statuses(gateway, headers):
    return [gateway.request(method, path, {"value": 5}, headers)[0] for _, method, path in REQUESTS]


def expected(role, refusal):
    return [200 if role in ROLES[ROLES.index(needed) :] else refusal for needed, *_ in REQUESTS]


def test_each_role_over_http(run):
    gateway = run(PLANT + USERS)
    assert statuses(gateway, {}) == expected("nobody", 401)
    assert [gateway.request("GET", path)[0] for path in ("/healthz", "/readyz")] == [200, 200]
    for role in ROLES:
        assert statuses(gateway, basic(role, f"pw-{role}")) == expected(role, 403)
        assert statuses(gateway, {"Authorization": f"Bearer tk-{role}"}) == expected(role, 403)
    for wrong in [basic("viewer", "pw-engineer"), basic("pw-viewer", ""), {"Authorization": "Bearer tk-"}]:
        assert gateway.request("GET", "/metrics", headers=wrong)[0] == 401
    gateway.stop()
    assert gateway.logged('"write"', "http operator 127.", '"old":"0"', '"new":"5"')
    assert all(gateway.logged(f'"{act}"', "http engineer 127.") for act in ("force", "reload", "stop", "start"))
    assert gateway.logged("users.viewer.role: operator")
    assert not gateway.logged("pw-") + gateway.logged("tk-")


@pytest.mark.parametrize("role", ["nobody", *ROLES])
async def test_each_role_over_opcua_with_a_login_and_without(run, role):
    gateway = run(PLANT + USERS + f"anonymous: {role}")
    assert statuses(gateway, {}) == expected(role, 401)
    logged_in = gateway.opcua()
    logged_in.set_user(role)
    logged_in.set_password(f"pw-{role}")
    for client in [gateway.opcua(), logged_in]:
        if role == "nobody":
            with pytest.raises(ua.UaStatusCodeError):
                await client.connect()
            continue
        async with client:
            node = client.get_node("ns=2;s=x")
            assert await node.read_value() in (0, 5, 7)
            (result,) = await client.write_values([node], [ua.Variant(7, ua.VariantType.Int16)], False)
            assert result.name == ("BadUserAccessDenied" if role == "viewer" else "Good")
    gateway.stop()
    assert bool(gateway.logged('"write"', f"opcua {role} 127.")) == (role in ROLES[1:])


def test_where_write_from_is_given_it_alone_decides(run):
    allowed = fresh_host()
    gateway = run(PLANT + USERS + f"modbus: {{map: {{x: 'hr:0'}}, write_from: [{allowed}/32]}}")
    with gateway.raw_modbus() as modbus:
        assert [modbus.ask("06 0000 0002"), modbus.ask("03 0000 0001")] == ["86 01", "03 02 00 00"]
        modbus.socket.close()
        modbus.socket = socket.create_connection((gateway.host, 5020), source_address=(allowed, 0))
        assert modbus.ask("06 0000 0002") == "06 00 00 00 02"
    gateway.stop()
    assert gateway.logged("refused", "write_from")


def test_a_hashed_password_works_and_a_reload_takes_a_user_away(run):
    hashed = subprocess.check_output([BINARY, "hash-password"], input="s3cret°\n", text=True).strip()
    admin = "users:\n  admin: {token: t, role: engineer}\n"
    gateway = run(PLANT + admin + f"  ann: {{password_hash: '{hashed}', role: viewer}}")
    tries = ["s3cret°", "s3cret°", "s3cret", hashed]
    assert [gateway.request("GET", "/metrics", headers=basic("ann", each))[0] for each in tries] == [200, 200, 401, 401]
    gateway.config.write_text(PLANT + admin)
    assert gateway.request("POST", "/api/v1/reload", headers={"Authorization": "Bearer t"})[0] == 200
    assert gateway.request("GET", "/metrics", headers=basic("ann", "s3cret°"))[0] == 401


@pytest.mark.parametrize(
    "users",
    [
        "ann: {password: hunter2, role: boss}",
        "ann: {password: x,hunter2, role: viewer}",
        "ann: {pasword: hunter2, role: viewer}",
        "ann: {token: 'hunter2, role: viewer}",
        "ann: {token: [hunter2], role: viewer}",
        "ann: hunter2",
        "ann: {password_hash: hunter2, role: viewer}",
        "{}\ndevices: {d: {protocol: opcua, url: nowhere, user: a, password: hunter2}}",
        *(
            "{}\ndevices:\n  d: {protocol: opcua, " + rest + "}"
            for rest in [
                "url: 'opc.tcp://scada:hunter2@localhost:1'",
                "url: 'opc.tcp://scada:my hunter2@x@localhost:1'",
                "url: 'scada:hunter2@localhost'",
                "url: '${UNSET:-opc.tcp://scada:hunter2@localhost:1}'",
                "Password: hunter2",
                "PASSWORD = hunter2",
                "password:hunter2",
                "password:a`hunter2",
                "password hunter2",
                "password\thunter2",
                "password\u00a0hunter2",
                "password\t: [hunter2]",
                "'pwd' \t:\thunter2",
                "description: &p\thunter2, password: *p\t, port: x",
                "passwrod: hunter2",
                "pwd: hunter2",
                "userPass: hunter2",
                "password:\n\n  hunter2, port: x",
                "url: 'opc.tcp://scada:a`hunter2@localhost:1'",
                "url: 'scada:hunter2 x@localhost'",
                "user_pass: hunter2",
                "password: a,b:hunter2",
                "password: {hunter2}",
                "description: &p hunter2, password: *p, port: x",
            ]
        ),
    ],
)
def test_no_error_shows_a_secret(prepare, users):
    gateway = prepare(f"users:\n  {users}\n")
    assert gateway.launch().wait() == 1
    assert gateway.logged("plant.yaml:")
    assert not gateway.logged("hunter2")


def test_a_page_on_another_origin_cannot_write(run):
    gateway = run(PLANT + "http: {hosts: [plant.example]}")
    cases = [
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": f"http://{gateway.host}:9"}, 403),
        ({"Origin": "http://other.example:8080", "Host": "other.example:8080"}, 403),
        ({"Origin": f"http://{gateway.host}:8080"}, 200),
        ({"Origin": "https://plant.example"}, 200),
    ]
    for headers, status in cases:
        assert gateway.request("PUT", "/api/v1/variables/x", {"value": 1}, headers)[0] == status, headers


def test_https_and_the_health_command(run, tmp_path):
    host = fresh_host()
    certificate, key = certificates.make(tmp_path, "web", address=host)
    gateway = run(PLANT + f"http: {{certificate: {certificate}, private_key: {key}}}", host=host)
    health = [BINARY, "health", "--config", gateway.config, "--bind", host]
    assert subprocess.call(health) == 0
    connection = http.client.HTTPSConnection(host, 8080, context=ssl.create_default_context(cafile=certificate))
    connection.request("POST", "/api/v1/stop")
    assert connection.getresponse().status == 200
    connection.close()
    assert subprocess.call(health) == 1


async def test_stalled_clients_do_not_crowd_out_an_opcua_session(run):
    gateway = run(PLANT)
    async with gateway.opcua() as first:
        stalled = [socket.create_connection((gateway.host, OPCUA)) for _ in range(300)]
        stalled[-1].sendall(b"HELF\x20\0\0\0")
        async with gateway.opcua() as second:
            assert [await client.get_node("ns=2;s=x").read_value() for client in (first, second)] == [0, 0]
    for each in stalled:
        each.close()


async def test_a_changed_password_ends_an_open_session(run):
    gateway = run(PLANT + USERS + "anonymous: engineer")
    client = gateway.opcua()
    client.set_user("viewer")
    client.set_password("pw-viewer")
    async with client:
        assert await client.get_node("ns=2;s=x").read_value() == 0
        gateway.config.write_text(gateway.config.read_text().replace("pw-viewer", "other"))
        gateway.request("POST", "/api/v1/reload")
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await client.get_node("ns=2;s=x").read_value()
