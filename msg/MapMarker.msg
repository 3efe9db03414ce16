# One marker of a map. Its frame has the origin at the centre, x right, y up and z out of the face.

# No other pose fits nearly as well.
string RESOLVED="resolved"
# Its mirror pose, alone or with its group, fits about as well.
string AMBIGUOUS="ambiguous"
# There is too little evidence that it exists.
string TENTATIVE="tentative"

uint32 id

# The side of the detected square, in metres.
float64 size

# One of the constants above.
string status

# Markers that nothing ties together lie in separate components, each in its own frame.
# Only component 0 is in the frame that the map's header names.
uint32 component

# The marker in its component's frame.
geometry_msgs/PoseWithCovariance pose

# The probability that this pose, and not a mirror pose, is the true one.
float64 probability

# How many detections support the pose, and the root mean square of their corner errors in pixels.
uint32 observation_count
float64 residual

# Empty, or what its owner should look at: "moved", "printed_twice", "wrong_size" or "off_its_pin". More may be added.
string suspicion
