"""What the package raises and warns with."""


class InputError(ValueError):
    """Data, a model or an option that cannot be used. The message says why, and what to do."""


class FitError(InputError):
    """The observations are too few, or too much alike, to fit a covariance to."""


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance, so there is no map."""


class SingularError(ConvergenceError):
    """The covariance matrix is singular to rounding, so that a solve was not even begun."""


class KrigingWarning(UserWarning):
    """The result stands, but something was done to the input or looks doubtful."""


class WorkerLostError(RuntimeError):
    """A worker has gone, and its chunks with it. The solve goes on from what it saved."""
