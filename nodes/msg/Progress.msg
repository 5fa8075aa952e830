# The estimator's answer to a flush, or to SurveyEvents.
std_msgs/Header header   # the time of the last event handled
string source            # who asked
uint64 number            # the request's, or 0 for SurveyEvents
uint64 total             # how many events it has handled
uint32 checksum          # of the mission's settings and those events
uint64 samples_used
