# A stretch of the events that the estimator has handled, in its order.
uint64 first             # how many it handled before these
uint64 total             # how many it has handled in all
uint32 checksum          # tells the mission, and its events before these, from any other
string config            # the mission's TOML where first is 0, and otherwise empty
SurveyEvent[] events
