"""Rank 0: hands out work, writes the archive, and computes too unless there are many ranks."""

import logging
import time

import numpy as np

from ..campaign import cost
from ..campaign.checkpoints import Checkpoints
from ..campaign.records import State, describe, keys
from ..campaign.writer import ArchiveWriter
from ..model.arrays import Integers
from .messages import Assignment, Mailbox, Message, Report, Stop
from .progress import Progress
from .scheduler import Scheduler
from .signals import StopRequest
from .worker import Worker

# With more ranks than this, quick answers are worth more than one more computing core.
MOST_RANKS_WHILE_COMPUTING = 32
_SYNC_SECONDS = 0.5
_FAILURES_LOGGED = 20

log = logging.getLogger(__name__)


class Master(Worker):
    def __init__(
        self,
        mailbox: Mailbox,
        stop: StopRequest,
        memory: float,
        writer: ArchiveWriter,
        rows: Integers,
        kernel: str,
        keep_all_rows: bool,
        progress_style: str,
    ) -> None:
        """`rows` are the archive's rows to compute."""
        super().__init__(mailbox, stop, memory)
        self._writer = writer
        self._kernel = kernel
        self._rows = rows
        self._checkpoints = Checkpoints(writer.path)
        units, rates = writer.archive.units[rows], cost.NOMINAL[kernel]
        ranks = range(int(mailbox.size > MOST_RANKS_WHILE_COMPUTING), mailbox.size)
        seconds = cost.unit_seconds(units, rates)
        sizes = cost.group_sizes(units, rates, len(ranks), memory)
        self._largest_kept_K = cost.largest_kept_K(units, sizes / len(ranks), keep_all_rows)
        self._scheduler = Scheduler(seconds, sizes, ranks)
        self._seconds = np.zeros(len(writer.archive.units))
        self._seconds[rows] = seconds
        self._progress = Progress(len(rows), float(seconds.sum()), progress_style)
        self.computed = self._synced = self._failures = 0
        self.storage_failed = False
        self._computed_seconds = 0.0
        self._last_sync = time.monotonic()

    def work(self) -> None:
        try:
            super().work()
        finally:
            self._sync()
            self._progress.close()
            self._checkpoints.tidy()

    @property
    def finished(self) -> bool:
        return self._scheduler.all_idle and (self._scheduler.exhausted or bool(self.stopped_by))

    def tell_master(self, message: Message) -> None:
        self.handle(message)

    def handle(self, message: Message) -> None:
        if isinstance(message, Report):
            self._scheduler.release(message.ranks)
            self._store(message)
        elif isinstance(message, Stop) and not self.stopped_by:
            self.stopped_by = message.reason
            for rank in range(1, self.mailbox.size):
                self.mailbox.send(rank, message)

    def poll(self) -> None:
        super().poll()
        if not self.stopped_by:
            self._hand_out()
        if time.monotonic() - self._last_sync > _SYNC_SECONDS:
            self._sync()

    def _hand_out(self) -> None:
        for indices, ranks in self._scheduler.assign():
            rows = self._rows[indices]
            units = self._writer.archive.units[rows]
            assignment = Assignment(
                rows, units, ranks, self._kernel, self._largest_kept_K, self._writer.path
            )
            for rank in ranks:
                if rank:
                    self.mailbox.send(rank, assignment)
                else:
                    self.queue.append(assignment)

    def _store(self, report: Report) -> None:
        finished = report.units["state"] != State.MISSING
        rows, units = report.rows[finished], report.units[finished]
        if len(rows) < len(report.rows):  # its Stop message may still be on the way
            self.handle(Stop("a signal to another rank"))
        try:
            self._writer.store(rows, units)
        except OSError as error:
            self._storage_error(error)
            return
        self.computed += len(rows)
        self._computed_seconds += self._seconds[rows].sum()
        for key in keys(units[units["K"] >= Checkpoints.SMALLEST_K]):
            self._checkpoints.discard(key)
        for unit in units[units["state"] != State.DONE]:
            self._failures += 1
            if self._failures <= _FAILURES_LOGGED:
                log.warning(f"{describe(unit)}: {unit['message'].decode()}")

    def _sync(self) -> None:
        """Flush to disk, and only then report progress: what was reported is never lost."""
        self._last_sync = time.monotonic()
        if self.computed == self._synced:
            return
        try:
            self._writer.sync()
        except OSError as error:
            self._storage_error(error)
            return
        self._synced = self.computed
        self._progress.show(self.computed, self._computed_seconds)

    def _storage_error(self, error: OSError) -> None:
        self.storage_failed = True
        self.handle(Stop(f"a failure to write {self._writer.path}: {error.strerror}"))
