# Events that are already in order, for the estimator to take as they are. It skips those that
# it already has, and takes none after a gap, so a batch may be resent until Progress counts it.
uint64 first             # how many events the estimator must have handled before these
SurveyEvent[] events
