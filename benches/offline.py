"""The whole `map` command, from reading to writing: against the Ceres baseline, and as the scene grows."""

import json
import os
import re
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import board
import yaml
from figures import Figure

RUNS = 5
# The shared scenes' numbers of markers.
HALL, WAREHOUSE = 106, 1136
BASELINE_THREADS = 2


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float


def camera_of(scene: Path) -> list[str]:
    if (scene / "camera.yaml").exists():
        return ["--camera", str(scene / "camera.yaml")]
    return ["--image-size", "{}x{}".format(*json.loads((scene / "scene.json").read_text())["image_size"])]


def map_once(command: Path, scene: Path) -> Cost:
    with tempfile.TemporaryDirectory() as out:
        inputs = [scene / "detections.csv", *camera_of(scene), "--markers", scene / "markers.yaml"]
        start = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in (command, "map", *inputs, "--quiet", "--out", out)], stdout=subprocess.DEVNULL
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e6)


def typical(costs: list[Cost]) -> Cost:
    """The median time and the highest peak of memory."""
    return Cost(statistics.median(cost.seconds for cost in costs), max(cost.megabytes for cost in costs))


def build_baseline(source: Path, program: Path) -> Path | None:
    """None where the source or Ceres is not at hand."""
    if not source.exists() or not Path("/usr/include/ceres").exists():
        return None
    if not program.exists() or program.stat().st_mtime < source.stat().st_mtime:
        flags = ["-O3", "-DNDEBUG", "-std=c++17", "-I/usr/include/eigen3"]
        subprocess.run(["c++", *flags, str(source), "-lceres", "-lglog", "-o", str(program)], check=True)
    return program


def baseline_once(program: Path, scene: Path) -> float:
    """The seconds that Ceres reports for its solve alone."""
    matrix = yaml.safe_load((scene / "camera.yaml").read_text())["camera_matrix"]["data"]
    size = yaml.safe_load((scene / "markers.yaml").read_text())["default_size"]
    words = (program, scene, matrix[0], matrix[2], matrix[5], size, BASELINE_THREADS)
    output = subprocess.run([str(word) for word in words], check=True, stdout=subprocess.PIPE, text=True).stdout
    return float(re.findall(r"solve ([0-9.]+) s", output)[0])


def simulate(command: Path, markers: int, folder: Path) -> Path:
    scene = folder / str(markers)
    words = (command, "simulate", "hall", "--marker-count", markers, "--quiet", "--out", scene)
    subprocess.run([str(word) for word in words], check=True, stdout=subprocess.DEVNULL)
    return scene


def crowded_images(command: Path) -> Iterator[Figure]:
    """Boards whose markers are all in every image."""
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        for side in (10, 20, 32):
            scene = board.write(side, Path(folder) / str(side))
            seconds[side] = typical([map_once(command, scene) for _ in range(3)]).seconds
            yield Figure(f"{side * side} markers in each of {board.FRAMES} images: time", seconds[side], "s")
    yield Figure("400 markers in view over 100: time", seconds[20] / seconds[10], "x", 6)


def imperfect_cameras(command: Path, shared: Path) -> Iterator[Figure]:
    """Each site's slowest camera against the one that is as stated."""
    for control in sorted(shared.glob("cameras/*_clean")):
        site = control.name.removesuffix("_clean")
        ratios = {}
        for scene in sorted(set(shared.glob(f"cameras/{site}_*")) - {control}):
            turns = [map_once(command, scene).seconds / map_once(command, control).seconds for _ in range(3)]
            ratios[scene.name] = statistics.median(turns)
        yield Figure(f"{site}, no calibration: time over the control's", ratios.pop(f"{site}_uncalibrated"), "x", 5)
        slowest = max(ratios, key=lambda name: ratios[name])
        yield Figure(f"{slowest}, the slowest calibrated: time over the control's", ratios[slowest], "x", 3)


def measure(command: Path, shared: Path) -> Iterator[Figure]:
    baseline = build_baseline(shared / "tools/ceres_baseline.cc", command.with_name("ceres_baseline"))
    if baseline is None:
        print("  The baseline needs ../shared/tools and libceres-dev, so there is no ratio to it.")
    with tempfile.TemporaryDirectory() as folder:
        simulated = {markers: simulate(command, markers, Path(folder)) for markers in (HALL, WAREHOUSE, 10 * WAREHOUSE)}
        costs = {}
        for name, markers, bar in (("hall", HALL, 1.5), ("warehouse", WAREHOUSE, 0.5)):
            scene = shared / "scenes" / name if shared.exists() else simulated[markers]
            # The two take turns, so that a busy spell of the machine slows both.
            turns = [(map_once(command, scene), baseline_once(baseline, scene) if baseline else 0) for _ in range(RUNS)]
            costs[name] = typical([ours for ours, _ in turns])
            yield Figure(f"{name}: time", costs[name].seconds, "s")
            yield Figure(f"{name}: peak memory", costs[name].megabytes, "MB", 300)
            if baseline:
                theirs = statistics.median(seconds for _, seconds in turns)
                yield Figure(
                    f"{name}: time over the baseline's ({theirs:.2f} s)", costs[name].seconds / theirs, "x", bar
                )
        yield Figure("warehouse over hall: time", costs["warehouse"].seconds / costs["hall"].seconds, "x", 15)

        small = typical([map_once(command, simulated[WAREHOUSE]) for _ in range(RUNS)])
        large = map_once(command, simulated[10 * WAREHOUSE])
        name = "simulated warehouse, ten times over"
        yield Figure(f"{name}: growth of time (to {large.seconds:.1f} s)", large.seconds / small.seconds, "x")
        yield Figure(f"{name}: growth of memory (to {large.megabytes:.0f} MB)", large.megabytes / small.megabytes, "x")
    for name in ("tagslam_small_boards", "tagslam_aviary"):
        if (scene := shared / "real" / name).exists():
            yield Figure(f"{name}: time", typical([map_once(command, scene) for _ in range(RUNS)]).seconds, "s")
    yield from crowded_images(command)
    yield from imperfect_cameras(command, shared)
