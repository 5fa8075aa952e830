# The map as coefficients. With p = (east, north) and N frequencies f_n, the field is
# mean . [1, 2 cos(f_1 . p), ..., 2 cos(f_N . p), 2 sin(f_1 . p), ..., 2 sin(f_N . p)].
std_msgs/Header header
float64[4] region        # x_min, x_max, y_min, y_max: outside it the map has no data
float64[] frequencies    # N rows of 2, in radians per metre
float64[] mean           # K = 2 N + 1
float64[] covariance     # K rows of K
float64 relief           # the standard deviation of detail finer than the basis
uint64 samples_used
