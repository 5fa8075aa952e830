"""Moves the corners of a route down the gradient of its score, within the allowance.

Parallel lanes that are joined end to end pass some ground twice, above all where the ways between
them run along an edge, and a whole number of lanes seldom fits a budget. With free ends, a lane
stops short of ground that is passed anyway, and leans towards rough ground.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from online_wiener.core.validation import Array, Indices
from online_wiener.planning.geometry.area import Area
from online_wiener.planning.geometry.line import TURN_LOSS, turn_loss
from online_wiener.planning.survey.route.gap_model import GapModel

EXCESS_PENALTY = 200.0
"""The penalty for the square of the share by which a route exceeds its allowance. A larger value
leaves less to be cut off its end, and the descent converges more slowly."""
EDGE_PENALTY = 1.0
"""The penalty for the square of a corner's distance outside the room, in lane spacings. A larger
value leaves less to be moved back in, and the descent converges more slowly."""


@dataclass(frozen=True, eq=False)
class CornerScore:
    """The score of a route with no drift, as a function of its corners, with two penalties.

    Attributes:
        gap_model: Gives the map's variance after the route.
        room: Where the corners may lie.
        rates: The share (n − 1,) of the allowance that a metre of each leg takes.
        limit: The share of the allowance that all the legs may take.
        weavable: The share below that limit which a weave can spend.
        weave_weight: What the weave would gain for the whole allowance.
        half_time: The share at which half of the mission is over.
        half_time_weight: The weight of the log variance then, beside that at the end.
        turn_weight: The weight of the distance that is lost in turns, in turning radii.
    """

    gap_model: GapModel
    room: Area
    rates: Array
    limit: float
    weavable: float
    weave_weight: float
    half_time: float
    half_time_weight: float
    turn_weight: float

    def __call__(self, corners: Array) -> tuple[float, Array]:
        """Return the score of `corners` (n, 2), and its derivative (n, 2) by them."""
        legs = np.diff(corners, axis=0)
        lengths = np.hypot(*legs.T) + 1e-9
        ahead = legs / lengths[:, None]
        shares = np.append(0.0, np.cumsum(self.rates * lengths))

        value, slope = self._log_variance(corners)
        excess = max(shares[-1] - self.limit, 0.0)
        unwoven = max(shares[-1] - self.limit + self.weavable, 0.0)
        value += EXCESS_PENALTY * excess**2 + self.weave_weight * unwoven
        by_share = 2.0 * EXCESS_PENALTY * excess + self.weave_weight * (unwoven > 0.0)
        by_lengths = by_share * self.rates

        # At half time, the vehicle is `run` metres along leg k, or at the route's end.
        k = int(np.clip(np.searchsorted(shares, self.half_time) - 1, 0, len(legs) - 1))
        run = min((self.half_time - shares[k]) / self.rates[k], lengths[k])
        halfway = corners[k] + run * ahead[k]
        early, by_early = self._log_variance(np.vstack([corners[: k + 1], halfway]))
        value += self.half_time_weight * early
        by_early *= self.half_time_weight
        slope[: k + 1] += by_early[:-1]
        slope[k] += by_early[-1]
        by_ahead = np.zeros_like(ahead)
        by_ahead[k] = run * by_early[-1]
        if run < lengths[k]:
            by_lengths[:k] -= by_early[-1] @ ahead[k] * self.rates[:k] / self.rates[k]
        else:
            by_lengths[k] += by_early[-1] @ ahead[k]

        cosines = np.vecdot(ahead[:-1], ahead[1:])
        value += self.turn_weight * float(turn_loss(cosines).sum())
        by_cosines = -2.0 * self.turn_weight * TURN_LOSS * (1.0 - cosines[:, None])
        by_ahead[:-1] += by_cosines * ahead[1:]
        by_ahead[1:] += by_cosines * ahead[:-1]

        across = by_ahead - np.vecdot(by_ahead, ahead)[:, None] * ahead
        by_legs = by_lengths[:, None] * ahead + across / lengths[:, None]
        slope[1:] += by_legs
        slope[:-1] -= by_legs

        if (is_outside := ~self.room.contains(corners)).any():
            distances, inward = self.room.signed_distances(corners[is_outside])
            stiffness = EDGE_PENALTY / self.gap_model.spacing**2
            value += stiffness * float(distances @ distances)
            slope[is_outside] += 2.0 * stiffness * distances[:, None] * inward
        return value, slope

    def descend(self, corners: Array, free: Indices, iterations: int) -> Array:
        """Return `corners` (n, 2) after `iterations` of L-BFGS on those that are `free`."""
        moved, scale = corners.copy(), self.gap_model.spacing

        def evaluate(shifts: Array) -> tuple[float, Array]:
            moved[free] = corners[free] + scale * shifts.reshape(-1, 2)
            value, slope = self(moved)
            return value, scale * slope[free].ravel()

        options = {"maxiter": iterations, "maxfun": 2 * iterations}
        found = minimize(
            evaluate, np.zeros(2 * len(free)), jac=True, method="L-BFGS-B", options=options
        )
        shifted = corners[free] + scale * found.x.reshape(-1, 2)
        moved[free] = [self.room.nearest(each) for each in shifted]
        return moved

    def _log_variance(self, corners: Array) -> tuple[float, Array]:
        cost, slope = self.gap_model.cost_and_slope(corners)
        return math.log(cost + 1e-300), slope / (cost + 1e-300)
