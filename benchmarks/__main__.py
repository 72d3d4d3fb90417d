"""Runs the speed benchmarks, each in a process of its own. See docs/reference/figures.md.

python -m benchmarks [NAME ...]
"""

import os
import platform
import subprocess
import sys

SPEED = (
    "simulation",
    "estimator_speed",
    "purity_speed",
    "day",
    "history",
    "console",
    "live",
    "memory",
)


def main() -> int:
    print(f"{platform.platform()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for name in sys.argv[1:] or SPEED:
        print(f"\n== {name}", flush=True)
        if subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=False).returncode:
            failed.append(name)
    if failed:
        print(f"\nFailed: {', '.join(failed)}")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
