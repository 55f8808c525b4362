"""The exceptions that users are meant to see, and the place in their input that they name."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn


class InputError(ValueError):
    """A config, an argument or an archive cannot be used. The message names the cause.

    Examples
    --------
    >>> try:
    ...     ispi_mpi.SpinValve(U=1, E0=0, bias=1, temperature=-1, polarization=0)
    ... except ispi_mpi.InputError as error:
    ...     print(error)
    temperature must be positive or zero, not -1
    """


class WriteError(InputError):
    """The archive cannot be written. What it already holds is safe."""


class Place(NamedTuple):
    """The file and line at which a user gave something. What came from Python has no `source`."""

    source: str = ""
    line: int = 0

    @property
    def in_line(self) -> str:
        """The words for it in a message about another line of the same file."""
        return f" in line {self.line}" if self.source else ""

    def message(self, cause: object) -> str:
        return f"{self.source}, line {self.line}: {cause}" if self.source else str(cause)

    def fail(self, cause: object) -> NoReturn:
        raise InputError(self.message(cause)) from None

    @contextmanager
    def in_errors(self) -> Iterator[None]:
        """Put this place before the message of any `InputError`."""
        try:
            yield
        except InputError as error:
            self.fail(error)
