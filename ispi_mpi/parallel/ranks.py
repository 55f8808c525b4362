"""Starts and ends the ranks: rank 0 leads, and the others compute what it hands out."""

import sys
import time
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar, cast

from ..archive.content import Run
from ..archive.runs import describe_run
from ..campaign.memory import default_memory
from ..config.schema import Config
from ..errors import InputError
from ..solvers.registry import METHODS
from .connection import connect, library_version
from .launcher import ReportedElsewhere, copies_on_node
from .messages import Exit, Mailbox
from .signals import StopRequest
from .threads import limited_threads
from .worker import Worker

INTERNAL_ERROR = 70

T = TypeVar("T")


@dataclass(frozen=True)
class Ranks:
    """What rank 0 has to compute with. `memory` is each rank's limit, and `threads` its BLAS's."""

    mailbox: Mailbox
    stop: StopRequest
    memory: float
    memory_given: bool
    threads: int

    def describe(self, config: Config, **details: str) -> Run:
        return describe_run(
            config.text,
            config.source,
            ranks=self.mailbox.size,
            mpi=library_version() if self.mailbox.comm else "none",
            memory=int(self.memory),
            blas_threads=self.threads,
            **({"energy_unit": config.energy_unit} if config.energy_unit else {}),
            **details,
        )


def on_all_ranks(
    lead: Callable[[Ranks], T], stop: StopRequest, memory: float | None, mpi: bool | None
) -> T:
    """Collective under MPI. Every rank returns what `lead` did on rank 0, or raises an
    `InputError`."""
    mailbox = Mailbox(connect(mpi))
    try:
        share = memory or _memory_share(mailbox)
        with limited_threads() as threads:
            ranks = Ranks(mailbox, stop, share, bool(memory), threads)
            return cast(T, _follow(ranks)) if mailbox.rank else _lead(lead, ranks)
    except _Refused as refusal:
        raise refusal.cause from None
    except BaseException:
        if mailbox.comm:
            # Without the abort, the other ranks would wait for this one for ever.
            traceback.print_exc()
            print(f"ispi-mpi: unexpected error on rank {mailbox.rank}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # lets the launcher forward the lines above
            mailbox.comm.Abort(INTERNAL_ERROR)
        raise
    finally:
        for method in METHODS.values():
            method.release()


class _Refused(Exception):
    """Bad input that every rank has been told of, so none needs to be aborted."""

    def __init__(self, cause: InputError) -> None:
        self.cause = cause


def _memory_share(mailbox: Mailbox) -> float:
    if mailbox.comm is None:
        return default_memory(copies_on_node())
    from mpi4py import MPI

    node = mailbox.comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = default_memory(node.size)
    node.Free()
    return float(mailbox.comm.allreduce(share, MPI.MIN))


def _follow(ranks: Ranks) -> object:
    worker = Worker(ranks.mailbox, ranks.stop, ranks.memory)
    worker.work()
    ranks.mailbox.close()
    if worker.exit is None or worker.exit.outcome is None:
        raise _Refused(ReportedElsewhere("rank 0 refused the input"))
    return worker.exit.outcome


def _lead(lead: Callable[[Ranks], T], ranks: Ranks) -> T:
    def dismiss(outcome: T | None) -> None:
        for rank in range(1, ranks.mailbox.size):
            ranks.mailbox.send(rank, Exit(outcome))
        ranks.mailbox.close()

    try:
        outcome = lead(ranks)
    except InputError as error:
        dismiss(None)
        raise _Refused(error) from None
    dismiss(outcome)
    return outcome
