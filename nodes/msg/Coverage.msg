# What the survey has covered of its area, and where it has left gaps, by the rule of the report.
uint8 IN_AREA=1          # a flag of a cell that is to be mapped
uint8 COVERED=2          # a flag of a cell that is surveyed; a cell in the area without it is a gap
std_msgs/Header header   # that of the map which follows it
float64[4] region        # x_min, x_max, y_min, y_max, which the cells tile
uint32 width             # cells along x
uint32 height            # cells along y
uint8[] cells            # each cell's flags, row by row from y_min
bool has_area            # if the config gives no area, the outline of the survey stands for it
float64[] gap_x          # each gap's place that is farthest from a sample, the largest gap first
float64[] gap_y
float64[] gap_area       # in square metres
