# One input of the mapper, with no rounding. x is east and y north.
uint8 NEW_LEG=0
uint8 FIX=1              # values: x, y, and the standard deviation or NaN
uint8 VELOCITY=2         # values: vx, vy, and the number of its message
uint8 VELOCITY_LOST=3    # values: the seconds for which it was already lost
uint8 SAMPLE=4           # values: the sample, and the heading east and north or 0, 0
uint8 kind
float64 time             # seconds
float64[3] values        # unused entries are 0
