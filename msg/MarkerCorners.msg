# One square marker found in one image.

uint32 id

# x0 y0 x1 y1 x2 y2 x3 y3 in pixels: top-left, top-right, bottom-right and bottom-left of the printed marker.
# The centre of the first pixel is (0, 0).
float64[8] corners
