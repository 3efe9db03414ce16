"""Marker corners from images, by OpenCV's aruco module: a command for files and a node for topics."""
