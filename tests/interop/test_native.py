"""Native code in a running gateway."""

import subprocess
import sys

import pytest
from harness import BINARY, ROOT, wait_for

CODE = (ROOT / "benches/sort_and_crc.st").read_text().replace("END_FUNCTION_BLOCK", "")
FILES = {
    "blocks/s.st": CODE.replace("VAR_OUTPUT", "VAR_INPUT at : DINT; END_VAR VAR_OUTPUT")
    + "key := a[at]; END_FUNCTION_BLOCK"
}
PLANT = (
    "opcua: false\nvariables: {at: {type: DINT, writable: true}}\nblocks: {s: {type: SORT_AND_CRC, inputs: {at: at}}}"
)
# PR_SET_MDWE, as systemd's MemoryDenyWriteExecute sets it.
FORBID = "import ctypes, os, sys; ctypes.CDLL(None).prctl(65, 1, 0, 0, 0) and sys.exit(77); os.execv(sys.argv[1], sys.argv[1:])"


def sorts_and_faults(gateway):
    gateway.scans(3)
    numbers = gateway.value("s.a")
    assert numbers == sorted(numbers) and numbers[0] < numbers[-1]
    gateway.set("at", 64)
    assert f"s.st:{len(FILES['blocks/s.st'].splitlines())}" in wait_for(lambda: gateway.get("/api/v1/status")["fault"])


def test_native_code_comes_after_a_start_and_a_reload_and_faults_at_the_right_line(run):
    gateway = run(PLANT, "--log-level", "debug", files=FILES)
    wait_for(lambda: gateway.logged("native code is ready"))
    gateway.post("reload")
    wait_for(lambda: len(gateway.logged("native code is ready")) == 2)
    sorts_and_faults(gateway)


def test_a_host_that_forbids_executable_memory_interprets(run):
    prefix = [sys.executable, "-c", FORBID]
    if subprocess.run([*prefix, BINARY, "--version"], capture_output=True, check=False).returncode == 77:
        pytest.skip("this kernel cannot forbid it")
    gateway = run(PLANT, files=FILES, prefix=prefix)
    wait_for(lambda: gateway.logged("code is interpreted"))
    sorts_and_faults(gateway)
