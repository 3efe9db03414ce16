"""Drives the built node over DDS, as any other ROS program would. The demo, the tests and the benchmark share it."""
