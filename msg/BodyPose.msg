# A rigid set of markers that moves, such as a cart.

# As in the parameter `bodies`.
string name

# The body in the map. Its markers are in marker_map, in the body's frame and in a component of their own.
geometry_msgs/PoseWithCovariance pose
