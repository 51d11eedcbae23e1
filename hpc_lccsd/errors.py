"""Failures that are reported as a message and an exit status, not as a traceback."""


class LccsdError(Exception):
    """Base of the errors that every rank raises together."""

    exit_status = 1


class InputError(LccsdError, ValueError):
    """The job cannot run as given. The message names the cause and the fix."""

    exit_status = 2


class StorageError(LccsdError):
    """A result file cannot be read or written."""

    exit_status = 2


class ConvergenceError(LccsdError):
    """The Dirac-Hartree-Fock stage failed, so there is no result at all."""

    exit_status = 3


class Interrupted(LccsdError):
    """The run stopped cleanly on a signal or at its time limit."""

    exit_status = 75
