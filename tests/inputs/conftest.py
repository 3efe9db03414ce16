import itertools
import resource
import subprocess
from dataclasses import dataclass
from pathlib import Path

import pytest
import small_room


@dataclass
class Run:
    code: int
    summary: str
    messages: str
    out: Path

    def markers(self):
        assert self.code == 0, self.messages
        return small_room.marker_poses(self.out)

    def table(self, name):
        assert self.code == 0, self.messages
        return small_room.rows(self.out / f"{name}.csv")

    def is_true(self):
        return small_room.difference(self.markers(), small_room.MARKERS) < 0.02

    def equals(self, other):
        return small_room.difference(self.markers(), other.markers()) < 1e-5

    def refusal(self):
        assert self.code == 1 and "panicked" not in self.messages, self.messages
        return self.messages


@pytest.fixture(scope="session")
def run_map(command, tmp_path_factory):
    """Runs `map`. `limits` caps the process's resources, as `{resource.RLIMIT_...: amount}`."""
    folder, runs = tmp_path_factory.mktemp("results"), itertools.count()

    def run(source, *flags, sizes=("--size", small_room.SIZE), out=None, limits=None):
        def cap():
            for kind, amount in (limits or {}).items():
                resource.setrlimit(kind, (amount, amount))

        out = out or folder / str(next(runs))
        words = map(str, [command, "map", source, "--quiet", "--out", out, *sizes, *flags])
        # Python ignores SIGXFSZ. Left so, a write past the cap on file size fails as on a full disk.
        done = subprocess.run(list(words), capture_output=True, text=True, preexec_fn=cap, restore_signals=False)
        return Run(done.returncode, done.stdout, done.stderr, out)

    return run


@pytest.fixture(scope="session")
def camera(tmp_path_factory):
    path = tmp_path_factory.mktemp("camera") / "camera.yaml"
    path.write_text(small_room.camera_yaml())
    return path


@pytest.fixture
def run_csv(run_map, camera, tmp_path):
    """Runs `map` on a CSV with the given text or bytes."""

    def run(content, *flags, camera=camera, **options):
        path = tmp_path / "detections.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return run_map(path, "--camera", camera, *flags, **options)

    return run


@pytest.fixture(scope="session")
def clean(run_map, camera, tmp_path_factory):
    """The result for the plain CSV of raw corners."""
    path = tmp_path_factory.mktemp("clean") / "detections.csv"
    path.write_text(small_room.csv_text(small_room.views()))
    run = run_map(path, "--camera", camera)
    assert run.is_true() and run.messages == ""
    return run
