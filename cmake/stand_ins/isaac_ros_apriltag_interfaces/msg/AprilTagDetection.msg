string family
int32 id
geometry_msgs/Point center
geometry_msgs/Point[4] corners
geometry_msgs/PoseWithCovarianceStamped pose
