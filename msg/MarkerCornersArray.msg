# The square markers found in one image. Send it also when there are none.

# The image's header.
std_msgs/Header header

# The dictionary or tag family that the ids belong to, such as "tag36h11". May be empty.
string family

MarkerCorners[] markers
