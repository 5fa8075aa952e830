# Events that are already in order, for the estimator to take as they are. It leaves out those
# that it has, and takes none after a gap, so they may be sent again until Progress counts them.
uint64 first             # how many events the estimator must have handled before these
SurveyEvent[] events
