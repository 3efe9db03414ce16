"""Runs the package's programs, on a DDS domain that is theirs alone and never leaves this machine."""

import fcntl
import os
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar

from ament_index_python.packages import get_package_prefix

T = TypeVar("T")

PREFIX = Path(get_package_prefix("marker_disambig"))
PROGRAMS = PREFIX / "lib" / "marker_disambig"
CONFIG = PREFIX / "share" / "marker_disambig" / "config"
# How long anything may take. Only a failure waits this long, so it is generous to a loaded machine.
PATIENCE = 90.0
# Away from the low numbers that people pick, and below those whose ports Linux gives to other programs.
DOMAINS = range(60, 100)

# A shell's background job ignores SIGINT and would pass that on, so that nothing could stop `ros2 launch` cleanly.
signal.signal(signal.SIGINT, signal.default_int_handler)


def wait_for(find: Callable[[], T | None], what: str, seconds: float = PATIENCE) -> T:
    """Polls until `find` gives something true, and returns that."""
    deadline = time.monotonic() + seconds
    while not (found := find()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds:.0f} s for {what}")
        time.sleep(0.005)
    return found


@contextmanager
def private_domain() -> Iterator[None]:
    """Points this process, and those that it starts, at a domain that no other run of the harness is using."""
    for domain in DOMAINS:
        with open(Path(tempfile.gettempdir()) / f"marker_disambig_{os.getuid()}_domain_{domain}", "w") as lock:
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                continue
            os.environ.update(ROS_DOMAIN_ID=str(domain), ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST")
            for wider in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
                os.environ.pop(wider, None)
            yield
            return
    raise RuntimeError("every DDS domain of the harness is in use")


class Process:
    """A program whose output is kept."""

    def __init__(self, command: Sequence[str | Path], folder: Path) -> None:
        descriptor, name = tempfile.mkstemp(suffix=".log", dir=folder)
        self.log_file = Path(name)
        environment = os.environ | {"ROS_HOME": str(folder)}
        self.child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=descriptor, stderr=descriptor, env=environment, cwd=folder
        )
        os.close(descriptor)

    @property
    def log(self) -> str:
        return self.log_file.read_text(errors="replace")

    def wait_for_log(self, text: str) -> None:
        wait_for(lambda: self.child.poll() is not None or text in self.log, f"{text!r} in the log")
        if text not in self.log:
            raise RuntimeError(f"the program ended without saying {text!r}:\n{self.log}")

    def wait(self) -> int:
        return self.child.wait(PATIENCE)

    def stop(self, how: signal.Signals = signal.SIGINT) -> int:
        self.child.send_signal(how)
        return self.wait()

    def __enter__(self) -> "Process":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            self.child.kill()


def start_node(folder: Path, *arguments: str | Path, **parameters: Any) -> Process:
    """Starts mapping_node with these ROS arguments, and `parameters` on top."""
    command: list[str | Path] = [PROGRAMS / "mapping_node", "--ros-args", *arguments]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={value}"]
    return Process(command, folder)
