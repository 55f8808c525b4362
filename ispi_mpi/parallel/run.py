"""One run of a campaign, from the config to the final count, on every rank."""

import logging
import os
import sys
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..archive.growth import make_room
from ..archive.runs import describe_run
from ..archive.writer import ArchiveWriter
from ..arguments import format_bytes
from ..campaign.cost import Workload
from ..campaign.memory import default_memory
from ..campaign.work_units import build_units, shard, warnings_before_work
from ..config.loading import as_config
from ..config.recall import restates
from ..config.schema import Config
from ..errors import InputError
from ..legacy.levels import TodaysLevels
from ..solvers.interface.work_units import State, WorkUnits
from ..solvers.registry import METHODS
from .connection import connect, library_version
from .launcher import ReportedElsewhere, copies_on_node
from .master import Master
from .messages import Exit, Mailbox, Outcome
from .signals import Stopped, StopRequest
from .threads import limited_threads
from .worker import Worker

INTERNAL_ERROR = 70

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """What to run; `ispi_mpi.run` documents the fields."""

    config: Config | Mapping | str | os.PathLike[str]
    archive: str | os.PathLike[str]
    memory: float | None = None
    shard: tuple[int, int] | None = None
    retry_failed: bool = False
    allow_huge: bool = False
    progress: str = "auto"
    mpi: bool | None = None


def run_job(job: Job, stop: StopRequest) -> Outcome:
    """Collective under MPI. Every rank returns the same outcome or raises an `InputError`."""
    mailbox = Mailbox(connect(job.mpi))
    try:
        memory = job.memory or _memory_share(mailbox)
        with limited_threads() as threads:
            if mailbox.rank:
                return _follow(mailbox, stop, memory)
            return _lead(job, mailbox, stop, memory, threads)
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


def _follow(mailbox: Mailbox, stop: StopRequest, memory: float) -> Outcome:
    worker = Worker(mailbox, stop, memory)
    worker.work()
    mailbox.close()
    if worker.exit is None or worker.exit.outcome is None:
        raise _Refused(ReportedElsewhere("rank 0 refused the input"))
    return worker.exit.outcome


def _lead(job: Job, mailbox: Mailbox, stop: StopRequest, memory: float, threads: int) -> Outcome:
    def dismiss(outcome: Outcome | None) -> None:
        for rank in range(1, mailbox.size):
            mailbox.send(rank, Exit(outcome))
        mailbox.close()

    try:
        config = as_config(job.config)
        with config.typed_points.in_messages():
            outcome = _campaign(job, config, mailbox, stop, memory, threads)
    except InputError as error:
        dismiss(None)
        raise _Refused(error) from None
    dismiss(outcome)
    return outcome


def _wanted(job: Job, config: Config, begun: WorkUnits | None = None) -> WorkUnits:
    units = build_units(config, job.allow_huge, begun)
    return shard(units, *job.shard) if job.shard else units


def _campaign(
    job: Job, config: Config, mailbox: Mailbox, stop: StopRequest, memory: float, threads: int
) -> Outcome:
    start = time.monotonic()
    units = _wanted(job, config)
    Workload.of(config, units).check_memory(memory)
    for warning in warnings_before_work(config, units):
        log.warning(warning)
    run = describe_run(
        config.text,
        config.source,
        ranks=mailbox.size,
        mpi=library_version() if mailbox.comm else "none",
        memory=int(memory),
        blas_threads=threads,
        **({"energy_unit": config.energy_unit} if config.energy_unit else {}),
        **({"shard": "{}/{}".format(*job.shard)} if job.shard else {}),
    )

    try:
        writer = ArchiveWriter(job.archive, stop.check)
    except Stopped:
        log.warning(f"stopped by {stop.reason} while waiting for {job.archive}")
        return Outcome(0, 0, len(units), 0, stop.reason)
    with writer:
        writer.archive.refuse_other_unit(str(job.archive), config.energy_unit, config.source)
        levels = TodaysLevels(writer.archive.runs)
        if len(writer.archive.units):
            units = _wanted(job, config, levels(writer.archive.units))
        wanted = make_room(
            writer, units, config.request, run, job.retry_failed, levels,
            restates=partial(restates, config.text, writer.archive.configs),
        )  # fmt: skip
        pending = wanted.pending(writer.archive)
        log.info(
            f"{len(pending.rows)} of {len(units)} units to compute on {mailbox.size} "
            f"rank{'s' * (mailbox.size > 1)} with up to {format_bytes(memory)} each"
        )
        computed, stopped_by = 0, ""
        if len(pending.rows):
            master = Master(
                mailbox, stop, memory, writer, config, pending, bool(job.memory), job.progress
            )
            master.work()
            computed = master.computed
            if computed < len(pending.rows) or master.storage_failed:
                stopped_by = master.stopped_by
        counts = np.bincount(wanted.states(writer.archive), minlength=len(State)).tolist()
        if outdated := writer.archive.outdated()[wanted.rows].sum():
            log.warning(
                f"this release corrects {outdated} stored units: --retry-failed computes them again"
            )

    failed = counts[State.UNCONVERGED] + counts[State.FAILED]
    outcome = Outcome(counts[State.DONE], failed, counts[State.MISSING], computed, stopped_by)
    log.info(
        f"{job.archive}: {outcome.done} done, {failed} failed, {outcome.missing} missing "
        f"({computed} computed in {time.monotonic() - start:.1f} s)"
    )
    if stopped_by:
        log.warning(f"stopped by {stopped_by}; the same command resumes")
    elif failed:
        log.warning("`ispi-mpi status` lists the failed units; --retry-failed computes them again")
    return outcome
