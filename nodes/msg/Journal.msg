# A batch of the events that the estimator has handled, in the order in which it handled them.
uint64 first             # how many it handled before these
uint64 total             # how many it has handled in all
uint32 checksum          # the CRC-32 of the mission's config and its events before these
string config            # the mission's TOML where first is 0, and otherwise empty
SurveyEvent[] events
