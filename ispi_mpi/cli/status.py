"""count an archive's done, failed and missing units; works during a run"""

import argparse

_MOST_LISTED = 50


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("archive")


def execute(options: argparse.Namespace) -> int:
    from ..campaign.archive import read_archive
    from ..campaign.records import State, describe
    from ..campaign.shards import absent_shards

    archive = read_archive(options.archive)
    units = archive.units
    failed = units[units["state"] > State.DONE]
    absences = absent_shards(archive)
    # One part of a job array is complete without the others; their merger is not.
    absent = sum(absence.units for absence in absences) * archive.merged
    print(
        f"{len(units) + absent} units: {archive.count(State.DONE)} done, {len(failed)} failed, "
        f"{archive.count(State.MISSING) + absent} missing"
    )
    for absence in absences:
        print(absence)
    core_seconds = (units["seconds"] * units["ranks"]).sum()
    print(f"core-seconds: {core_seconds:.1f}, runs: {len(archive.runs)}")
    for unit in failed[:_MOST_LISTED]:
        print(f"{State(unit['state']).name.lower()}: {describe(unit)}: {unit['message'].decode()}")
    if len(failed) > _MOST_LISTED:
        print(f"and {len(failed) - _MOST_LISTED} more, which `export` lists")
    return 0
