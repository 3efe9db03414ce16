"""The checks that the colcon build starts with."""

import shutil
import subprocess
from pathlib import Path

import pytest

CHECKS = Path(__file__).parents[2] / "cmake" / "toolchain.cmake"


@pytest.fixture
def configure(tmp_path):
    """Configures one build folder again and again, with an old cargo first on the PATH."""
    project = f"cmake_minimum_required(VERSION 3.20)\nproject(probe NONE)\ninclude({CHECKS})\n"
    (tmp_path / "CMakeLists.txt").write_text(project)
    old = install_cargo(tmp_path / "system", "1.75.0")

    def run(*options, distribution="jazzy"):
        make = f"-DCMAKE_MAKE_PROGRAM={shutil.which('make')}"
        command = [shutil.which("cmake"), "-S", tmp_path, "-B", tmp_path / "build", make, *options]
        environment = {"PATH": str(old.parent), "HOME": str(tmp_path), "ROS_DISTRO": distribution}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        return done.returncode, " ".join((done.stdout + done.stderr).split())

    return run


def install_cargo(folder, version):
    folder.mkdir(parents=True)
    (folder / "cargo").write_text(f"#!/bin/sh\necho cargo {version}\n")
    (folder / "cargo").chmod(0o755)
    return folder / "cargo"


def test_an_old_cargo_is_named_and_passed_over_once_rustup_is_installed(configure, tmp_path):
    status, said = configure(f"-DCARGO={tmp_path}/system/cargo")
    assert status != 0 and "with rustup" in said and "system/cargo is 1.75.0" in said
    new = install_cargo(tmp_path / ".cargo" / "bin", "1.100.0")
    status, said = configure()
    assert status == 0 and f"Using {new}" in said


def test_a_distribution_that_r2r_refuses_stops_the_build_at_once(configure):
    status, said = configure(distribution="kilted")
    assert status != 0 and 'ROS_DISTRO is "kilted", and r2r' in said
