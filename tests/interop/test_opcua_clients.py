"""Three OPC UA clients that have no code in common, each in a process of its own."""

import json
import os
import subprocess
import sys
from pathlib import Path

import certificates
import pytest
from harness import OPCUA, PATIENCE, ROOT
from test_opcua_security import trust

HERE = Path(__file__).parent
OPEN = """
users: {scada: {password: open-sesame, role: operator}}
anonymous: viewer
opcua: {security: [none, sign, encrypt]}
"""
POLICIES = ["Basic256Sha256", "Aes128_Sha256_RsaOaep", "Aes256_Sha256_RsaPss"]
WAYS = [
    {"mode": mode, "policy": policy, "user": user, "password": user and "open-sesame"}
    for mode, policy in [(1, "None"), *((mode, policy) for mode in (2, 3) for policy in POLICIES)]
    for user in (None, "scada")
]


@pytest.fixture(params=["asyncua", "node-opcua", "open62541"])
def client(request, tool, tmp_path):
    """Gives a result for each way of connecting."""

    def client(gateway, **job):
        certificate, key = certificates.make(tmp_path, "scada")
        trust(gateway, "accept", certificate)
        server = gateway.config.with_suffix(".state") / "pki/own/cert.der"
        job |= {"url": f"opc.tcp://{gateway.host}:{OPCUA}/", "certificate": certificate, "key": key, "server": server}
        is_node = request.param == "node-opcua"
        command = (
            [tool("node"), HERE / "node_client.cjs"]
            if is_node
            else [sys.executable, HERE / "python_client.py", request.param]
        )
        environment = os.environ | {"NODE_PATH": str(ROOT / "target/node/node_modules"), "HOME": str(tmp_path)}
        done = subprocess.run(
            [*command, json.dumps(job, default=str)],
            env=environment,
            capture_output=True,
            text=True,
            timeout=3 * PATIENCE,
            check=False,
        )
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
        return json.loads(next(line for line in reversed(done.stdout.splitlines()) if line.startswith("[")))

    return client


def test_it_connects_with_every_mode_and_login(run, client):
    assert client(run("variables: {x: {type: INT, init: 7}}" + OPEN), ways=WAYS) == [7] * len(WAYS)


def test_it_crawls_the_tree_and_misses_none_of_ten_thousand_changing_values(run, client):
    names = [f"v{n}" for n in range(10_000)]
    variables = "".join(f"\n  {name}: {{type: DINT, from: PREV({name}) + 1}}" for name in names)
    gateway = run(f"cycle: 3s\nmodbus: false\nvariables:{variables}{OPEN}")
    (result,) = client(gateway, ways=WAYS[:1], names=names, count=3)
    assert set(names) <= {node.split(";s=")[-1] for node in result["nodes"]}
    assert any(node.endswith("i=2259") for node in result["nodes"])
    assert len(result["values"]) == len(names)
    assert all(values == list(range(values[0], values[0] + max(3, len(values)))) for values in result["values"])
