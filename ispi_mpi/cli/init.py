"""write an example config to start from, and a job script if asked"""

import argparse
import re
import shlex
from pathlib import Path

from ..errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries copies of the two folders; an editable install finds them in the clone.
_SOURCES = _PACKAGE / "examples" if (_PACKAGE / "examples").is_dir() else _PACKAGE.parent
_JOBS = ("linux", "cray", "array")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("example", nargs="?", default="quickstart", help="default: quickstart")
    parser.add_argument("folder", nargs="?", default=".", type=Path, help="default: this one")
    parser.add_argument("--list", action="store_true", help="show the examples")
    parser.add_argument(
        "--job", "--job-script", nargs="?", const=_JOBS[0], choices=_JOBS,
        help="also write this Slurm script (default: linux), and the one that tables its results",
    )  # fmt: skip


def _examples() -> dict[str, Path]:
    paths = [
        *sorted(_SOURCES.glob("configs/*.yaml")),
        *sorted(_SOURCES.glob("configs/beyond/*.yaml")),
    ]
    return {re.sub(r"^\d+_", "", path.stem): path for path in paths}


def execute(options: argparse.Namespace) -> int:
    examples = _examples()
    if options.list:
        for name, path in examples.items():
            comment = path.read_text(encoding="utf-8").partition("\n")[0]
            print(f"{name:<19}{re.split('[.:;]', comment[2:])[0]}")
        return 0
    name = options.example.removesuffix(".yaml")
    if name not in examples:
        raise InputError(f"there is no example {name!r}; choose from {', '.join(examples)}")
    config = options.folder / f"{name}.yaml"
    files = {config: examples[name]}
    for script in (f"{job}.sbatch" for job in (options.job, "extrapolate") if options.job):
        files[options.folder / script] = _SOURCES / "jobscripts" / script
    try:
        for target in (path for path in files if path.exists() or path.is_symlink()):
            raise InputError(f"{target} exists, so nothing was written: name another folder")
        options.folder.mkdir(parents=True, exist_ok=True)
        for target, source in files.items():
            with target.open("xb") as file:
                file.write(source.read_bytes())
            print(f"wrote {target}")
    except OSError as error:
        raise InputError(f"cannot write into {options.folder}: {error.strerror}") from None
    print(
        "next:", shlex.join(["ispi-mpi", "run", str(config), "-o", str(config.with_suffix(".h5"))])
    )
    return 0
