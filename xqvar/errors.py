"""The exceptions of xqvar. Each message names the cause and the cure."""


class InputError(ValueError):
    """The data or an argument does not suit the call."""


class UnevenError(InputError):
    """The call needs evenly spaced samples, and the coordinates are not."""


class OrderError(InputError):
    """Loose points form no curve or lattice whose order can be recovered."""


class ReadError(InputError):
    """A file cannot be read as data."""
