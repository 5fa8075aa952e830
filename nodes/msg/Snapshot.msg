# The estimator's whole state, for a client. Mapper.restore opens it.
std_msgs/Header header
string source            # the source of the request
uint64 number            # the request's number
uint8[] archive          # Mapper.checkpoint() as an .npz file
