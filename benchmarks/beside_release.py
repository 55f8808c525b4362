"""Times fits, diamond.py and maps.py here and in a release: beside_release.py COMMIT_OR_FOLDER.

The two take turns at each point and map, so that a machine whose speed wanders treats them alike.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
from pathlib import Path

import diamond
import fit_speed
import maps
import numpy as np
from report import table
from timing import scratch

ROOT = Path(__file__).parents[1]


def built(commit):
    folder = scratch("")
    subprocess.run(["git", "clone", "--quiet", "--no-checkout", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target"]
    subprocess.run([*install, folder / "installed", folder], check=True)
    return folder / "installed"


def worker(script, folder):
    return subprocess.Popen(
        [sys.executable, script.__file__], env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
    )  # fmt: skip


def timed(process, *job):
    print(*job, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def taking_turns(script, folder, jobs):
    """The seconds of each job, in the release and here."""
    with worker(script, folder) as old, worker(script, ROOT) as new:
        return np.array([[timed(process, *job) for process in (old, new)] for job in jobs])


def fits(folder):
    """The best of three whole commands, on two cores."""
    environments = [os.environ | {"PYTHONPATH": str(own)} for own in (folder, ROOT)]
    for name, simulate in fit_speed.FITS.items():
        fit_speed.write_fit(simulate, "auto", place := scratch(""))
        seconds = [[fit_speed.timed_fit(place, own)[0] for own in environments] for _ in range(3)]
        yield name, np.min(seconds, axis=0)


def main(release):
    folder = Path(release).resolve() if Path(release).is_dir() else built(release)
    means = dict(fits(folder))
    if hasattr(os, "sched_setaffinity"):  # both on one core, since cores differ too
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    jobs = diamond.interleaved()
    seconds, names = taking_turns(diamond, folder, jobs), np.array([job for job, _ in jobs])
    means |= {f"a point of {job}": seconds[names == job].mean(axis=0) for job in diamond.JOBS}
    means |= dict(zip(maps.MAPS, taking_turns(maps, folder, zip(maps.MAPS))))
    rows = [[job, f"{a:.3g} s", f"{b:.3g} s", f"{a / b:.1f}"] for job, (a, b) in means.items()]
    print(table(["", release, "here", "times faster"], rows))


if __name__ == "__main__":
    main(sys.argv[1])
