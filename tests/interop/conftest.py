import asyncio
import inspect
import os
import shutil

import pytest
from broker import Link, Mosquitto
from browser import chromium
from harness import ROOT, Gateway
from peers import Scripted

TOOLS = f"{ROOT}/target/tools/usr/bin:{ROOT}/target/tools/usr/sbin"


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs `async def` tests."""
    if not inspect.iscoroutinefunction(pyfuncitem.obj):
        return None
    names = inspect.signature(pyfuncitem.obj).parameters
    asyncio.run(pyfuncitem.obj(**{name: pyfuncitem.funcargs[name] for name in names}))
    return True


@pytest.fixture
def prepare(tmp_path):
    """Makes gateways from the text of a config, and ends them after the test."""
    made = []

    def prepare(config, *arguments, files=None, **options):
        folder = tmp_path / f"gateway{len(made)}"
        for name, text in {"plant.yaml": config, **(files or {})}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        made.append(Gateway(folder / "plant.yaml", *arguments, **options))
        return made[-1]

    yield prepare
    for gateway in made:
        if gateway.process and gateway.process.poll() is None:
            gateway.process.kill()
            gateway.wait()
    assert not [line for gateway in made for line in gateway.logged("panicked") if "failpoint" not in line]


@pytest.fixture
def run(prepare):
    return lambda *arguments, **options: prepare(*arguments, **options).start()


@pytest.fixture
def plant(run):
    return run((ROOT / "configs/plant.yaml").read_text())


@pytest.fixture
def tool():
    """Finds a program. Without it the test is skipped, except in CI, where it fails."""

    def tool(name):
        if path := shutil.which(name) or shutil.which(name, path=TOOLS):
            return path
        (pytest.fail if os.environ.get("CI") == "true" else pytest.skip)(f"{name} is not installed")

    return tool


@pytest.fixture
def scripted():
    """Makes scripted Modbus devices, and stops them after the test."""
    made = []

    def scripted(*arguments):
        made.append(Scripted(*arguments))
        return made[-1]

    yield scripted
    for device in made:
        device.stop()


@pytest.fixture
def brokers(tool, tmp_path):
    """Makes brokers that are yet to be started, each with a `link` to it, and ends them after the test."""
    made = []

    def brokers():
        made.append(Mosquitto(tool("mosquitto"), tmp_path))
        made[-1].link = Link(made[-1])
        return made[-1]

    yield brokers
    for broker in made:
        broker.link.close()
        broker.kill()


@pytest.fixture
def broker(brokers):
    return brokers().start()


@pytest.fixture
def visit(tool):
    with chromium(tool("chromium")) as visit:
        yield visit
