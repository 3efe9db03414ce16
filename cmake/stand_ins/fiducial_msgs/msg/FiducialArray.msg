std_msgs/Header header
int32 image_seq
Fiducial[] fiducials
