"""The errors that bad input causes."""


class PhasestreamError(Exception):
    """Base of every error whose message is meant for the user."""


class ModelError(PhasestreamError, ValueError):
    """Parameters, a model file or a request for variates are not valid."""


class CheckpointError(PhasestreamError, ValueError):
    """A checkpoint is damaged, or belongs to another model."""
