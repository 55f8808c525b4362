"""A solver's context during a campaign: stop requests, checkpoints and sums over the group."""

import time
from collections.abc import Callable, Iterator
from enum import IntEnum
from typing import TYPE_CHECKING

import numpy as np

from ..archive.checkpoints import Checkpoints
from ..model.arrays import Reals
from ..model.spin_valve import SpinValve
from ..solvers.interface.context import Checkpoint, Context
from ..solvers.interface.work_units import WorkUnits, model_of
from .messages import wait_until
from .signals import Stopped

if TYPE_CHECKING:
    from mpi4py import MPI

CHECKPOINT_SECONDS = 2.0


class Vote(IntEnum):
    GO_ON = 0
    FAILED = 1
    STOP = 2


class MemberFailed(ArithmeticError):
    """Another rank of the group could not go on."""


class Team(Context):
    """The ranks on one unit, which may be just this one.

    Every sum starts with a vote, and `leave` casts one more. So a member that stops or fails
    meets the others at their next vote, and nobody waits for a sum that will not come.
    """

    def __init__(
        self,
        comm: "MPI.Intracomm | None",
        memory: float,
        keep_rows: bool,
        poll: Callable[[], bool],
        checkpoints: Checkpoints | None,
        key: bytes,
        following: WorkUnits | tuple[()] = (),
    ) -> None:
        """`poll` handles this rank's messages, and returns whether to stop."""
        super().__init__(memory, keep_rows, comm.rank if comm else 0, comm.size if comm else 1)
        self._comm = comm
        self._poll = poll
        self._checkpoints = checkpoints
        self._key = key
        self._following = following
        self._unsaved: Checkpoint | None = None
        self._last_saved = time.monotonic()
        self._disbanded = False

    def tick(self) -> None:
        if self._poll():
            raise Stopped

    def following(self) -> Iterator[SpinValve]:
        return map(model_of, self._following)

    def _vote(self, own: Vote) -> Vote:
        if self._comm is None or self._disbanded:
            return own
        counts, totals = np.eye(len(Vote))[own], np.empty(len(Vote))
        wait_until(self._comm.Iallreduce(counts, totals).Test, self._poll)
        result = Vote(int(np.flatnonzero(totals)[-1]))
        self._disbanded = result != Vote.GO_ON
        return result

    def sum(self, local: Reals) -> Reals:
        if self._comm is None:
            return local
        result = self._vote(Vote.GO_ON)
        if result == Vote.STOP:
            raise Stopped
        if result == Vote.FAILED:
            raise MemberFailed("another rank of the group failed; see the log")
        total = np.empty_like(local)
        self._comm.Allreduce(local, total)
        return total

    def save(self, checkpoint: Checkpoint) -> None:
        self._unsaved = checkpoint
        if time.monotonic() - self._last_saved > CHECKPOINT_SECONDS:
            self._flush()

    def _flush(self) -> None:
        if self._checkpoints and self.member == 0 and self._unsaved:
            self._checkpoints.save(self._key, self._unsaved)
        self._unsaved, self._last_saved = None, time.monotonic()

    def restore(self) -> Checkpoint | None:
        if self._checkpoints is None:
            return None
        # Only the leader reads, so that all agree even if their nodes see different files.
        saved = self._checkpoints.load(self._key) if self.member == 0 else None
        header = [saved.steps, saved.unitarity, len(saved.vector)] if saved else [0.0, 0, 0]
        steps, unitarity, length = self.sum(np.array(header))
        if not steps:
            return None
        vector = saved.vector if saved else np.zeros(int(length), dtype=complex)
        return Checkpoint(self.sum(vector.view(float)).view(complex), int(steps), unitarity)

    def leave(self, own: Vote) -> None:
        """Every member calls this once, however its solver ended."""
        self._vote(own)
        if own == Vote.STOP:
            self._flush()
        if self._comm is not None:
            self._comm.Free()
