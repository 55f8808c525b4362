"""Times the jobs of diamond.py here and in a release: beside_release.py COMMIT_OR_FOLDER.

The two take turns at each point, so that a machine whose speed wanders treats them alike.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import subprocess
import sys
from pathlib import Path

import diamond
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


def worker(folder):
    return subprocess.Popen(
        [sys.executable, diamond.__file__], env=os.environ | {"PYTHONPATH": str(folder)},
        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
    )  # fmt: skip


def timed(process, job, number):
    print(job, number, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def main(release):
    if hasattr(os, "sched_setaffinity"):  # both on one core, since cores differ too
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    seconds = {job: [] for job in diamond.JOBS}
    with worker(release if Path(release).is_dir() else built(release)) as old, worker(ROOT) as new:
        for job, number in diamond.interleaved():
            seconds[job].append([timed(process, job, number) for process in (old, new)])
    means = {job: 1e3 * np.mean(pairs, axis=0) for job, pairs in seconds.items()}
    rows = [[job, f"{a:.1f} ms", f"{b:.1f} ms", f"{a / b:.1f}"] for job, (a, b) in means.items()]
    print(table(["a point of", release, "here", "times faster"], rows))


if __name__ == "__main__":
    main(sys.argv[1])
