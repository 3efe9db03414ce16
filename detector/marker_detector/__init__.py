"""Prints markers, and finds their corners by OpenCV's aruco module: commands for files, and a node for topics."""
