# Asks the estimator for something.
uint8 FLUSH=0            # handle all that waits in the reorder window, and answer with Progress
uint8 SNAPSHOT=1         # answer with Snapshot
uint8 JOURNAL=2          # answer with Journal, from event `number`
uint8 kind
uint64 number            # for JOURNAL, an index; otherwise any number, which the answer repeats
