# The whole track so far, as the refined map has corrected it, thinned to at most 20,000 points.
std_msgs/Header header   # the time of its last point
float64[] x              # east, in metres; NaN separates one leg from the next
float64[] y              # north
