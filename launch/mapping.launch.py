"""Starts the mapping node, and on request a detector for each camera and RViz."""

import difflib
from pathlib import Path
from typing import Any

import yaml
from ament_index_python.packages import get_package_share_directory
from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

PACKAGE = "marker_disambig"
CONFIG = Path(get_package_share_directory(PACKAGE)) / "config"
DEFAULTS = CONFIG / "marker_disambig.yaml"


def boolean(text: str) -> bool:
    if text.lower() not in ("true", "false", "1", "0"):
        raise ValueError("expected true or false")
    return text.lower() in ("true", "1")


def topics(text: str) -> list[str]:
    return [topic.strip() for topic in text.split(",") if topic.strip()]


# Argument: the parameter that it sets, its type, its description. One that is not given leaves params_file to decide.
OVERRIDES: dict[str, tuple[str, Any, str]] = {
    "marker_size": ("marker_size", float, "Side of a marker's black square in metres (0.16)"),
    "detections": ("detection_topics", topics, "Topic, or one for each camera with commas between (/detections)"),
    "camera_info": ("camera_info_topics", topics, "Topic, or one for each camera with commas between (/camera_info)"),
    "map_file": ("map_file", str, "Loaded at the start if it exists, and saved while mapping (none)"),
    "frozen": ("frozen", boolean, "Localise on map_file and never change it (false)"),
    "rectified": ("rectified", boolean, "Whether the detector looks at rectified images (the detector's habit)"),
    "use_sim_time": ("use_sim_time", boolean, "Take the time from /clock (false)"),
}
# Argument: its default, its description.
OTHERS = {
    "params_file": (str(DEFAULTS), "The node's parameters; the arguments above win over it"),
    "image": ("", "Start this package's detector on this image topic, or on each of several"),
    "dictionary": ("tag36h11", "What that detector looks for, such as tag36h11, 4x4_50 or aruco_original"),
    "rviz": ("false", "Start RViz"),
}


def warn_of_strays(context: LaunchContext) -> None:
    """Launch ignores unknown arguments in silence. They are no error here, since they may be an including file's."""
    arguments = [*OVERRIDES, *OTHERS]
    parameters = yaml.safe_load(DEFAULTS.read_text())["/**"]["ros__parameters"]
    for name in (word.partition(":=")[0] for word in context.argv):
        if name in arguments:
            continue
        if name in parameters or name.startswith("marker_sizes"):
            get_logger(PACKAGE).warning(f"{name}:= does not reach the node: put that parameter in a params_file")
        elif alike := difflib.get_close_matches(name, arguments, n=1, cutoff=0.8):
            get_logger(PACKAGE).warning(f"{name}:= does not reach the node: did you mean {alike[0]}:=?")


def detectors(images: list[str], outputs: list[str], parameters: dict[str, Any]) -> list[Action]:
    if len(outputs) != len(images):
        raise ValueError("image:= and detections:= must name equally many topics")
    return [
        Node(
            package=PACKAGE,
            executable="detector_node",
            name=f"marker_detector_{index}" if index else "marker_detector",
            parameters=[parameters],
            remappings=[("image", image), ("detections", output)],
            output="screen",
            on_exit=Shutdown(),
        )
        for index, (image, output) in enumerate(zip(images, outputs, strict=True))
    ]


def nodes(context: LaunchContext) -> list[Action]:
    warn_of_strays(context)
    given = context.launch_configurations

    def converted(name: str, convert: Any) -> Any:
        try:
            return convert(given[name])
        except ValueError as error:
            raise ValueError(f"{name}:={given[name]}: {error}") from None

    overrides = {key: converted(name, convert) for name, (key, convert, _) in OVERRIDES.items() if given[name]}
    params_file = Path(given["params_file"] or DEFAULTS).expanduser()
    if not params_file.is_file():
        raise FileNotFoundError(f"params_file:={params_file}: no such file")
    clock = {"use_sim_time": overrides.get("use_sim_time", False)}
    started = []

    # First, because launch leaves earlier nodes running when it cannot find a package.
    if converted("rviz", boolean):
        view = str(CONFIG / "marker_disambig.rviz")
        started.append(Node(package="rviz2", executable="rviz2", arguments=["-d", view], parameters=[clock]))

    images = topics(given["image"])
    if images:
        own_topics = ["detections"] if len(images) == 1 else [f"detections_{index}" for index in range(len(images))]
        outputs = overrides.setdefault("detection_topics", own_topics)
        started += detectors(images, outputs, clock | {"dictionary": given["dictionary"]})

    mapper = Node(
        package=PACKAGE,
        executable="mapping_node",
        parameters=[str(params_file), overrides] if overrides else [str(params_file)],
        output="screen",
        on_exit=Shutdown(),
        # Time for the last solve and save of a large map.
        sigterm_timeout="30",
    )
    return [*started, mapper]


def generate_launch_description() -> LaunchDescription:
    arguments = {name: ("", description) for name, (_, _, description) in OVERRIDES.items()} | OTHERS
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in arguments.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=nodes)])
