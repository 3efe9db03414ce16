"""Localises on a saved map and never changes it. Takes the arguments of mapping.launch.py."""

from pathlib import Path

from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription
from launch.launch_description_sources import PythonLaunchDescriptionSource


def generate_launch_description() -> LaunchDescription:
    mapping = PythonLaunchDescriptionSource(str(Path(__file__).with_name("mapping.launch.py")))
    return LaunchDescription([GroupAction([IncludeLaunchDescription(mapping, launch_arguments=[("frozen", "true")])])])
