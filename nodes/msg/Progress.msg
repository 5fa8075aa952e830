# The estimator's answer to a flush, or to SurveyEvents.
std_msgs/Header header   # the time of the last event handled
string source            # the source of the request
uint64 number            # the request's number, or 0 for SurveyEvents
uint64 total             # how many events it has handled
uint32 checksum          # the CRC-32 of the mission's config and those events
uint64 samples_used
