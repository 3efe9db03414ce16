# The chosen one of the two poses that a detection allows.

# The probability is at least 0.99.
string RESOLVED="resolved"
# The other pose may be the true one.
string AMBIGUOUS="ambiguous"

uint32 id

# The side of the detected square, in metres.
float64 size

# One of the constants above.
string status

# The marker in the camera's optical frame. The covariance holds given that the choice is right.
geometry_msgs/PoseWithCovariance pose

# The probability that this pose is nearer to the truth than the other.
float64 probability

# The root mean square corner error, in pixels.
float64 residual
