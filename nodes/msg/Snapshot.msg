# The estimator's whole state, for a client. Mapper.restore opens it.
std_msgs/Header header
string source            # who asked
uint64 number            # the request's
uint8[] archive          # Mapper.checkpoint() as an .npz file
