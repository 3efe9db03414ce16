"""Starts the mapping node, and on request a detector for each camera and RViz."""

import sys
from pathlib import Path

from launch import Action, LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, GroupAction, OpaqueFunction, Shutdown
from launch.logging import get_logger
from launch_ros.actions import Node

# Launch does not put a launch file's folder on the path.
sys.path.append(str(Path(__file__).parent))
from marker_disambig_plan import ARGUMENTS, PACKAGE, programs, stray_warnings


def nodes(context: LaunchContext) -> list[Action]:
    for warning in stray_warnings(context.argv):
        get_logger(PACKAGE).warning(warning)
    return [
        # The time-out leaves room for the last solve and save of a large map.
        Node(**vars(program), output="screen", on_exit=Shutdown(), sigterm_timeout="30")
        if program.package == PACKAGE
        else Node(**vars(program))
        for program in programs(context.launch_configurations)
    ]


def generate_launch_description() -> LaunchDescription:
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    # Outside a group, the defaults would replace those of any file that is included after this one.
    return LaunchDescription([GroupAction([*declared, OpaqueFunction(function=nodes)])])
