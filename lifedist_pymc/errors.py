"""The errors and the warning that users may catch."""


class DataError(ValueError):
    """The data cannot be used. The message names the row and the cause."""


class EstimationError(RuntimeError):
    """No estimate exists. The message says why."""


class TrustWarning(UserWarning):
    """A result was computed, but it cannot be trusted as it stands."""
