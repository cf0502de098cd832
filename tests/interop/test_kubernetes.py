"""The manifests, without a cluster."""

import os
import subprocess

import kubernetes_validate
import pytest
import yaml
from harness import BINARY, ROOT, wait_for


@pytest.mark.parametrize(("folder", "count"), [("base", 1), ("fleet", 2)])
def test_the_manifests_are_valid_and_fit_together(tool, tmp_path, folder, count):
    text = subprocess.check_output([tool("kubectl"), "kustomize", ROOT / "docker/kubernetes" / folder])
    found = {(each["kind"], each["metadata"]["name"]): each for each in yaml.safe_load_all(text)}
    for each in found.values():
        kubernetes_validate.validate(each, "1.32", strict=True)
    sets = [each["spec"] for (kind, _), each in found.items() if kind == "StatefulSet"]
    assert len({str(each["selector"]) for each in sets}) == count
    for each in sets:
        labels, pod = each["template"]["metadata"]["labels"], each["template"]["spec"]
        assert found["Service", each["serviceName"]]["spec"]["selector"] == labels
        assert pod["securityContext"]["runAsNonRoot"] and pod.get("nodeSelector", {}).items() <= labels.items()
        config = tmp_path / "plant.yaml"
        config.write_text(found["ConfigMap", pod["volumes"][0]["configMap"]["name"]]["data"]["plant.yaml"])
        environment = {**os.environ, "SITE": labels.get("site", "")} if "site" in labels else None
        subprocess.run([BINARY, "validate", "--strict", "--config", config], check=True, env=environment)


def test_the_probes_answer_and_a_new_config_map_is_reloaded(prepare):
    """The kubelet puts new files in a folder of their own, and then swaps a link."""
    manifest = yaml.safe_load((ROOT / "docker/kubernetes/base/statefulset.yaml").read_text())
    container = manifest["spec"]["template"]["spec"]["containers"][0]
    texts = {f"..{n}/plant.yaml": f"variables: {{x: {{type: INT, init: {n}}}}}" for n in (1, 2)}
    gateway = prepare("", container["args"][0], files=texts)
    folder = gateway.config.parent
    gateway.config.unlink()
    (folder / "..data").symlink_to("..1")
    gateway.config.symlink_to("..data/plant.yaml")
    gateway.start()
    for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
        gateway.get(container[probe]["httpGet"]["path"])
    (folder / "..next").symlink_to("..2")
    (folder / "..next").rename(folder / "..data")
    wait_for(lambda: gateway.value("x") == 2, "the reload")
