# A detection that was given no pose.

uint32 id

# One word, such as "bad_corner" or "repeated_in_frame", as in observations.csv. More may be added.
string reason
