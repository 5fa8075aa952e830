"""Finds the route of a survey: lanes where the map needs them, joined within the area.

`search` takes a `task` and tries patterns of lanes. For each, `lanes` places them, `tour` orders
them, and `route` joins them within `free_space` and cuts them to the budget. `gap_model` scores the
result from a `chart` of the map, and `drift` adds the position's error, whose growth `track` has
measured. `corners` then moves the ends of the best lanes. Points are (x, y) in metres, and an array
of lanes is (n, 2, 2): the two ends of each.
"""
