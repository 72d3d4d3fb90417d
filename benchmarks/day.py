"""A ten-hour day with purity control, beside the same day on the first release.

    python -m benchmarks.day

Each release rehearses the rig that its `kaibel init` writes, in a process of its own. The first
release comes from this clone's history. Times are processor time, with imports left out.
"""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

FIRST_RELEASE = "6e29887"
ROOT = Path(__file__).parents[1]
PLAN = """
format = 1
name = "A ten-hour day"
offline.start = "cold"
steps = [
  { do = "start_up" },
  { do = "wait", duration = "1 h" },
  { do = "purity_control", mode = "on", objective = "least_energy" },
  { do = "repeat", times = 3, steps = [{ do = "sample" }, { do = "wait", duration = "1 h" }] },
  { do = "upset", values = { feed_composition = [0.22, 0.25, 0.25, 0.28] } },
  { do = "repeat", times = 4, steps = [{ do = "sample" }, { do = "wait", duration = "1 h" }] },
]
"""
REHEARSAL = """
import sys, time
from kaibel.plant.rig import load_rig
from kaibel.testing import run_offline
rig, began = load_rig(sys.argv[1]), time.process_time()
run = run_offline(sys.argv[2], sys.argv[3], rig=rig, report=False)
took_s = time.process_time() - began
assert run.info.status == "finished", run.info.reason
print(took_s * 36000 / (run.info.ended - run.info.started).total_seconds())
"""


def ten_hours_s(source: Path, rig: str, scratch: Path) -> float:
    command = [sys.executable, "-c", REHEARSAL, rig, scratch / "day.toml", scratch / "runs"]
    environment = os.environ | {"PYTHONPATH": str(source)}
    return float(subprocess.check_output(command, cwd=source, env=environment))


def main() -> None:
    with TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "day.toml").write_text(PLAN, encoding="utf-8")
        packed = subprocess.check_output(["git", "archive", FIRST_RELEASE, "kaibel"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
            archive.extractall(scratch / "first", filter="data")
        first_s = ten_hours_s(scratch / "first", "reference", scratch)
        print(f"{FIRST_RELEASE}, reference rig: {first_s:.1f} s", flush=True)
        for rig in ("pilot", "reference"):
            now_s = ten_hours_s(ROOT, rig, scratch)
            print(f"now, {rig} rig: {now_s:.1f} s, or {first_s / now_s:.2f} times as fast")


if __name__ == "__main__":
    main()
