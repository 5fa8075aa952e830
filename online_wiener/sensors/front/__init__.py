"""The stages from readings to survey events, which are the same for every format.

`pipeline` chains them. It sorts the readings (`ordering`), drops outlying fixes (`places`),
projects them, derives velocities (`motion`) in the frame of the fixes (`alignment`), and cuts the
track into `legs` of events. `swaths` lets a ping of many beams pass through these as one reading.
`live` chains the same for a link, whose readings cannot wait for later ones.
"""
