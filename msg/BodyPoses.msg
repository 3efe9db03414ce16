# The bodies that one image places in the map.

# The map frame, and the stamp of the detections.
std_msgs/Header header

# In order of name. A body is left out where it is not seen, or its mirror pose fits about as well.
BodyPose[] bodies
