"""The relief that a well-placed survey shows, by cross-validation in blocks along the track.

It takes in what a kernel cannot foresee: steep ground, a tide, or lines that disagree.
"""

import math

import numpy as np

from online_wiener.core.band import BAND, WITHIN_BAND
from online_wiener.core.validation import Array
from online_wiener.data.mission import Mission
from online_wiener.fields.fourier import features, field_and_slope
from online_wiener.filters.smoothing.linear import Information, Posterior
from online_wiener.survey.navigation import dead_reckoning
from online_wiener.survey.prior import survey_model
from online_wiener.survey.settings import Settings
from online_wiener.survey.waves import wave_problem

RELIEF_FOLDS = 5
"""Each fit leaves out one block in this many. More is closer to the whole map, and slower."""
BLOCK_LENGTH = 6.0
"""The track in a held-out block, in relief lengths: about the basis's shortest wave. Less tests
only places beside the samples, and so understates the error between lanes."""
STEEPEST = 0.2
"""The share of the samples that counts as steep ground. Less guards the very steepest better, from
fewer samples."""


def held_out_errors(mission: Mission, track: Array, settings: Settings) -> tuple[float, float]:
    """Return the least `relief` with which the 95% band holds 95% of the held-out samples.

    Return too the least `slope_error`, in metres, with which it does so on the steepest ground.
    `track` (poses, 2) is taken as exact. Both are 0 for a track that is too short to test.
    """
    model = survey_model(settings)
    problem = wave_problem(mission, dead_reckoning(mission, settings.motion), settings, model)
    poses, noise, prior = problem.samples.nodes, problem.samples.variances, problem.prior
    places = mission.places(track)
    phi = features(model.basis, places)
    y = problem.samples.values - phi @ prior.mean
    block = np.cumsum(mission.distances)[poses] / (BLOCK_LENGTH * model.relief.length)
    fold = block.astype(int) % RELIEF_FOLDS
    if len(np.unique(fold)) < RELIEF_FOLDS:
        return 0.0, 0.0
    needed, slopes = np.empty(len(y)), np.empty(len(y))
    for held in (fold == k for k in range(RELIEF_FOLDS)):
        V = np.column_stack([y, phi]) * ~held[:, None]
        problem.relief_filter(np.where(held, np.inf, noise)).whiten(V)
        gram = V.T @ V
        posterior = Posterior(prior, Information(prior.mean, gram[1:, 1:], gram[1:, 0], 0.0))
        miss = y[held] - phi[held] @ (posterior.theta - prior.mean)
        known = np.square(phi[held] @ posterior.root).sum(axis=1) + noise[held]
        needed[held] = np.square(miss / BAND) - known
        slope = field_and_slope(model.basis, posterior.theta, places[held])[1]
        slopes[held] = np.square(slope).sum(axis=1)
    relief = max(float(np.quantile(needed, WITHIN_BAND)), model.relief.std**2)
    steep = slopes > np.quantile(slopes, 1.0 - STEEPEST)
    shares = (needed[steep] - relief) / slopes[steep] if steep.sum() >= 20 else np.zeros(1)
    return math.sqrt(relief), math.sqrt(max(float(np.quantile(shares, WITHIN_BAND)), 0.0))
