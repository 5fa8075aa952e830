"""Short simulated missions."""

import numpy as np

import online_wiener as ow
from online_wiener.data.building import MissionBuilder
from online_wiener.survey.refine import gather
from online_wiener.survey.simulated.square import draw_field, simulate, square_settings

SETTINGS = square_settings(0.01).replace(size=25)
FIELD = draw_field(SETTINGS, np.random.default_rng(0))
ROUTES = ([(5, 5), (95, 20), (10, 50)], [(90, 90), (20, 80), (80, 40)], [(50, 0), (40, 100)])
ESTIMATORS = ("schur", "streaming", "tracking")


def mission(index):
    return simulate(SETTINGS, index, ROUTES[index], FIELD)


def mapped(events, prior=None, **changes):
    mapper = ow.Mapper(SETTINGS.replace(**changes), prior)
    for event in events:
        mapper.handle(event)
    return mapper


def columns_of(events):
    gather(builder := MissionBuilder(None, None), events)
    return builder.mission()
