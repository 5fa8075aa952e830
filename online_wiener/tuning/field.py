"""The kernel, the relief and the noise, by the marginal likelihood of the linearised problem."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from online_wiener.model import Relief
from online_wiener.smoothing.linear import Estimate, Linearised, Posterior
from online_wiener.smoothing.problem import Prior, Problem
from online_wiener.smoothing.record import Record
from online_wiener.smoothing.robust import weigh_fixes
from online_wiener.smoothing.search import dead_reckon, descend
from online_wiener.smoothing.survey import survey_problem
from online_wiener.survey.prior import survey_model
from online_wiener.survey.settings import KernelName, Settings
from online_wiener.tuning.optimise import Unknown, Values, most_likely
from online_wiener.validation import Array

DRAWS = 6
"""Of the map, which stand for its uncertainty while the noise is fitted."""


class Fit:
    """Settings, with the track and map about which their likelihood is taken.

    `earlier` is a fit to take the track from, which may have another basis.
    """

    def __init__(self, record: Record, settings: Settings, earlier: "Fit | None" = None) -> None:
        self.record, self.settings = record, settings
        self._model = survey_model(settings)
        self._fix_excess: Array | float = 0.0
        problem = self._problem(settings)
        self._fix_excess = weigh_fixes(problem)[0].fixes.variances - problem.fixes.variances
        old = earlier.estimate if earlier else dead_reckon(self._problem(settings))
        fresh = Estimate.at(problem, old.z, problem.prior.mean, old.excess)
        self.estimate: Estimate = replace(fresh, slope=old.slope)
        self.evidence = -np.inf
        """The log likelihood of the settings, after `refine`."""

    @property
    def track(self) -> Array:
        """The position at each node."""
        return self.estimate.z[:, :2]

    def position_std(self) -> float:
        """Return the rms error of the track, if the map were known."""
        cov = Linearised(self._problem(self.settings), self.estimate).filter.variances()[0]
        return float(np.sqrt(np.abs(cov[:, 0, 0] + cov[:, 1, 1]).mean() / 2))

    def refine(
        self,
        kernels: tuple[KernelName, ...],
        of_kernel: Mapping[str, Unknown],
        of_noise: Mapping[str, Unknown],
        steps: int,
    ) -> None:
        """Fit the kernel and then the noise, and take `steps` towards the best track and map."""
        linear = Linearised(self._problem(self.settings), self.estimate)
        fits = [self._fit_kernel(linear, kernel, of_kernel) for kernel in kernels]
        cost, self.settings = min(fits, key=lambda fit: fit[0])
        self._model, self.evidence = survey_model(self.settings), -cost
        posterior = Posterior(Prior.of(self._model.prior), linear.information)
        self.settings = self.settings.replace(**self._fit_noise(linear, posterior, of_noise))
        guess = replace(self.estimate, noise=None)
        self.estimate = descend(self._problem(self.settings), guess, steps).estimate

    def _problem(self, settings: Settings) -> Problem:
        problem = survey_problem(self.record, settings, self._model)
        problem.fixes.variances[:] += self._fix_excess
        return replace(problem, relief=Relief(settings.relief or 0.0, settings.relief_length or 1))

    def _fit_kernel(
        self, linear: Linearised, kernel: KernelName, unknowns: Mapping[str, Unknown]
    ) -> tuple[float, Settings]:
        settings = self.settings.replace(kernel=kernel)

        def cost(values: Values) -> float:
            prior = survey_model(settings.model_copy(update=values)).prior
            root = np.sqrt(prior.cov.diagonal())
            return -Posterior(Prior(prior.mean, root), linear.information).evidence

        values, least = most_likely(cost, unknowns, dict(settings))
        return least, settings.replace(**values)

    def _fit_noise(
        self, linear: Linearised, posterior: Posterior, unknowns: Mapping[str, Unknown]
    ) -> Values:
        """Take a step of expectation maximisation, in which the map is the hidden variable."""
        normal = np.random.default_rng(0).standard_normal((len(posterior.eta), DRAWS))
        errors = linear.along_track(posterior.spread(normal)) / np.sqrt(DRAWS)
        columns = np.column_stack([linear.data(posterior.theta), linear.padded(errors)])

        def cost(values: Values) -> float:
            problem = self._problem(self.settings.model_copy(update=values))
            variances = problem.samples.variances + linear.about.excess
            kalman, whitened = problem.filter(linear.about.slope, variances), columns.copy()
            kalman.whiten(whitened)
            return 0.5 * (float(np.vdot(whitened, whitened)) + kalman.log_determinant)

        return most_likely(cost, unknowns, dict(self.settings))[0]
