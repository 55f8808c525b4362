"""The exceptions that users are meant to see."""


class InputError(ValueError):
    """A config, argument or archive cannot be used. The message names the cause."""


class WriteError(InputError):
    """The archive cannot be written. What it already holds is safe."""
