"""Runs the benchmarks, and prints each figure beside its bar."""

import argparse
import json
import os
import re
import subprocess
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

import offline
from figures import Figure

CHECKOUT = Path(__file__).resolve().parents[1]
PARTS = ("offline", "live", "dds")


def build(*arguments: str) -> Path:
    """The program that a cargo command builds, in release mode."""
    command = ["cargo", *arguments, "--release", "--locked", "--message-format=json-render-diagnostics"]
    output = subprocess.run(command, cwd=CHECKOUT, check=True, stdout=subprocess.PIPE, text=True).stdout
    return Path([path for line in output.splitlines() if (path := json.loads(line).get("executable"))][-1])


def live(program: Path) -> Iterator[Figure]:
    """Each benchmark of src/online/tests/figures.rs, in a process of its own so that its memory is its own."""

    def run(*arguments: str) -> str:
        return subprocess.run([program, "--ignored", *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout

    names = re.findall(r"^(\S+): test$", run("--list", "online::tests::figures::"), re.MULTILINE)
    if not names:
        raise SystemExit(f"{program} holds no benchmark")
    for name in names:
        for line in re.findall(r"^figure (.*)$", run("--exact", "--nocapture", name), re.MULTILINE):
            fields = json.loads(line)
            # JSON has no NaN, and a figure that could not be worked out must miss its bar.
            yield Figure(**fields | {"value": float("nan") if fields["value"] is None else fields["value"]})


def show(title: str, figures: Iterable[Figure]) -> bool:
    print(f"\n{title}", flush=True)
    holds = True
    for figure in figures:
        print(figure, flush=True)
        holds &= figure.holds
    return holds


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"there is no part named {', '.join(sorted(unknown))}")
    processor = re.search(r"^model name\s*: (.*)$", Path("/proc/cpuinfo").read_text(), re.MULTILINE)
    cores, load = len(os.sched_getaffinity(0)), os.getloadavg()[0]
    print(f"{processor[1] if processor else os.uname().machine}, {cores} cores, load {load:.1f} at the start")
    results = []
    if "offline" in parts:
        command = build("build", "--bin", "marker_disambig")
        results.append(show("The map command", offline.measure(command, CHECKOUT.parent / "shared")))
    if "live" in parts:
        results.append(show("The live path, without ROS", live(build("test", "--lib", "--no-run"))))
    if "dds" in parts:
        print("\nThe node, over DDS", flush=True)
        results.append(subprocess.run([sys.executable, CHECKOUT / "benches/over_dds.py"]).returncode == 0)
    print("\nEvery bar holds." if all(results) else "\nSome figures miss their bars.")
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main())
