# Two markers that were seen in one image.

uint32 lower_id
uint32 higher_id

# How many of the images behind the map show both.
uint32 view_count
