"""The errors and warnings that bayesdeg raises."""


class DataError(ValueError):
    """Input that cannot be used. The message names the place and the remedy."""


class EstimationError(DataError):
    """An estimate that does not exist for these data, or that the solver could not reach."""


class BayesdegWarning(UserWarning):
    """Base class of every warning from this package."""


class DataWarning(BayesdegWarning):
    """Something in the data was skipped or inferred, or looks wrong."""


class ConvergenceWarning(BayesdegWarning):
    """A fit failed its diagnostics, so its numbers should not be acted on as they stand."""


class AccuracyWarning(BayesdegWarning):
    """A numerical method did not reach its usual accuracy."""


class MisfitWarning(BayesdegWarning):
    """A model does not reproduce its data, so real risks may differ from the stated ones."""
