"""The pumping station and its simulated field, each part a process that a test can end."""

import shutil

from harness import ROOT, Gateway, fresh_host


class Station:
    def __init__(self, folder):
        shutil.copytree(ROOT / "configs/pumping-station", folder, ignore=shutil.ignore_patterns("*.state"))
        host = fresh_host()

        def part(config, name):
            environment = {"FIELD_HOST": host, "DRIVE": name[-1]}
            return Gateway(folder / config, "--state-dir", str(folder / f"{name}.state"), host=host, env=environment)

        self.drives = {n: part("field/drive.yaml", f"drive{n}") for n in range(1, 5)}
        self.gateway = part("plant.yaml", "plant")
        self.parts = [*self.drives.values(), part("field/well.yaml", "well"), part("field/meters.yaml", "meters")]
        self.parts.append(self.gateway)

    def start(self):
        for part in self.parts:
            part.start()
        self.gateway.shows("vfd1.running", True)
        return self

    def close(self):
        for part in self.parts:
            if part.process:
                part.process.kill()
                part.wait()
