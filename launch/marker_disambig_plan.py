"""What the launch arguments start, and with which parameters. It needs no ROS, so that it can be tested anywhere."""

import difflib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

PACKAGE = "marker_disambig"
CONFIG = Path(__file__).parents[1] / "config"


def boolean(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError("expected true or false")
    return text.lower() in ("true", "1")


def topics(text: str) -> list[str]:
    return [topic.strip() for topic in text.split(",") if topic.strip()]


# Argument: the parameter that it sets, its type, its description. One that is not given sets nothing.
OVERRIDES: dict[str, tuple[str, Callable[[str], Any], str]] = {
    "marker_size": ("marker_size", float, "Side of a marker's black square in metres (0.16)"),
    "detections": ("detection_topics", topics, "Topic, or one for each camera with commas between (/detections)"),
    "camera_info": ("camera_info_topics", topics, "Topic, or one for each camera with commas between (/camera_info)"),
    "map_file": ("map_file", str, "Loaded at the start if it exists, and saved while mapping (none)"),
    "frozen": ("frozen", boolean, "Localise on map_file and never change it (false)"),
    "planar": ("planar", boolean, "Keep only x, y and yaw in map to odom (false)"),
    "method": ("method", str, "full, lifted, lowest-error, ratio-test or irls (full)"),
    "calibrate": ("calibrate", str, "auto estimates the camera too; off takes it as stated (auto)"),
    "ignore_ids": ("ignore_ids", str, "Ids to leave out, such as 3,10-19 (none)"),
    "rectified": ("rectified", boolean, "Whether the detector looks at rectified images (by its message type)"),
    "use_sim_time": ("use_sim_time", boolean, "Take the time from /clock (false)"),
}
# Argument: its default, its description.
ARGUMENTS = {name: ("", description) for name, (_, _, description) in OVERRIDES.items()} | {
    "params_file": ("", "The node's parameters; the arguments above win over it (none)"),
    "image": ("", "Start this package's detector on this image topic, or on each of several"),
    "dictionary": ("tag36h11", "What that detector looks for, such as tag36h11, 4x4_50 or aruco_original"),
    "rviz": ("false", "Start RViz"),
}


@dataclass
class Program:
    """One node. Of its `parameters`, which are files and dictionaries, the later wins."""

    package: str
    executable: str
    parameters: list[str | dict[str, Any]]
    name: str | None = None
    arguments: list[str] = field(default_factory=list)
    remappings: list[tuple[str, str]] = field(default_factory=list)


def stray_warnings(command_line: Iterable[str]) -> list[str]:
    """Launch ignores unknown arguments in silence. They are no error here, since they may be an including file's."""
    parameters = yaml.safe_load((CONFIG / "marker_disambig.yaml").read_text())["/**"]["ros__parameters"]
    warnings = []
    for name in (word.partition(":=")[0] for word in command_line):
        if name in ARGUMENTS:
            continue
        if name in parameters or name.startswith(("marker_sizes", "bodies")):
            warnings.append(f"{name}:= does not reach the node: put that parameter in a params_file")
        elif alike := difflib.get_close_matches(name, ARGUMENTS, n=1, cutoff=0.8):
            warnings.append(f"{name}:= does not reach the node: did you mean {alike[0]}:=?")
    return warnings


def programs(given: Mapping[str, str]) -> list[Program]:
    """The nodes to start, the mapper last. They get only what was given, so a parent's SetParameter holds otherwise."""
    values = {name: given.get(name, default) for name, (default, _) in ARGUMENTS.items()}

    def converted(name: str, convert: Callable[[str], Any]) -> Any:
        try:
            return convert(values[name])
        except ValueError as error:
            raise ValueError(f"{name}:={values[name]}: {error}") from None

    overrides = {key: converted(name, convert) for name, (key, convert, _) in OVERRIDES.items() if values[name]}
    files = [Path(values["params_file"]).expanduser()] if values["params_file"] else []
    if files and not files[0].is_file():
        raise FileNotFoundError(f"params_file:={files[0]}: no such file")
    clock = {name: value for name, value in overrides.items() if name == "use_sim_time"}
    started = []

    # First, because launch leaves earlier nodes running when it cannot find a package.
    if converted("rviz", boolean):
        view = ["-d", str(CONFIG / "marker_disambig.rviz")]
        started.append(Program("rviz2", "rviz2", [clock] if clock else [], arguments=view))

    if images := topics(values["image"]):
        own_topics = ["detections"] if len(images) == 1 else [f"detections_{index}" for index in range(len(images))]
        outputs = overrides.setdefault("detection_topics", own_topics)
        started += detectors(images, outputs, clock | {"dictionary": values["dictionary"]})

    return [*started, Program(PACKAGE, "mapping_node", [*map(str, files), *([overrides] if overrides else [])])]


def detectors(images: list[str], outputs: list[str], parameters: dict[str, Any]) -> list[Program]:
    if len(outputs) != len(images):
        raise ValueError("image:= and detections:= must name equally many topics")
    return [
        Program(
            PACKAGE,
            "detector_node",
            [parameters],
            name=f"marker_detector_{index}" if index else "marker_detector",
            remappings=[("image", image), ("detections", output)],
        )
        for index, (image, output) in enumerate(zip(images, outputs, strict=True))
    ]
