# What became of each detection in one image.

# The stamp of the detections, and the camera's optical frame.
std_msgs/Header header

MarkerPose[] markers
RejectedDetection[] rejected
