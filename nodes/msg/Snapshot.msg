# The estimator's whole state, for the planner. Both must be of the same release.
std_msgs/Header header
string source            # who asked
uint64 number            # the request's
uint8[] archive          # Mapper.checkpoint() as an .npz file
