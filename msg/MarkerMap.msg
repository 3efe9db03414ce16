# The whole map. Each message replaces the one before.

# The map frame, and the stamp of the newest input at the time.
std_msgs/Header header

# In order of id, each id once.
MapMarker[] markers

MarkerLink[] links

# The estimated standard deviation of one corner coordinate, in pixels.
float64 corner_noise
