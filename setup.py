"""Compiles the inner loops once for each instruction set; the choice is made at run time."""

import os
import platform
import shutil
from glob import glob

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.command.build_py import build_py

MODES_PARTS = "cholesky", "space", "assembly", "harmonics", "sparse", "krylov"
INSTRUCTION_SETS = {"portable": []}
if platform.machine().lower() in ("x86_64", "amd64"):
    INSTRUCTION_SETS |= {"avx2": ["-mavx2", "-mfma"], "avx512": ["-mavx512f", "-mfma"]}


class BuildApart(build_ext):
    """Keeps the object files apart, since several libraries come from the same source file."""

    def build_extension(self, ext: Extension) -> None:
        shared = self.build_temp
        self.build_temp = os.path.join(shared, ext.name)
        try:
            super().build_extension(ext)
        finally:
            self.build_temp = shared


class BuildWithExamples(build_py):
    """Copies the configs, job scripts and notebooks into the wheel, for `ispi-mpi init`."""

    def run(self) -> None:
        super().run()
        examples = os.path.join(self.build_lib, "ispi_mpi", "examples")
        shutil.rmtree(examples, ignore_errors=True)
        for folder in () if self.editable_mode else ("configs", "jobscripts", "notebooks"):
            unused = shutil.ignore_patterns("paper", "*.py", "__pycache__", ".*")
            shutil.copytree(folder, os.path.join(examples, folder), ignore=unused)


def library(name: str, sources: list[str], flags: list[str]) -> Extension:
    return Extension(
        f"ispi_mpi.solvers.{name}",
        [f"ispi_mpi/solvers/{source}" for source in sources],
        depends=glob("ispi_mpi/**/*.h", recursive=True),
        extra_compile_args=["-O3", "-g0", "-ffp-contract=fast", *flags],
        libraries=["m"],
        optional=True,  # without a compiler, runs use the Python twins and say so
    )


setup(
    cmdclass={"build_ext": BuildApart, "build_py": BuildWithExamples},
    ext_modules=[
        library("interface._processor", ["interface/processor.c"], []),
        *(
            library(
                f"ispi.kernels._tree_{name}",
                ["ispi/kernels/tree.c", "ispi/kernels/tilted_tree.c"],
                flags,
            )
            for name, flags in INSTRUCTION_SETS.items()
        ),
        *(
            library(
                f"ispi.kernels.low_rank._passes_{name}", ["ispi/kernels/low_rank/passes.c"], flags
            )
            for name, flags in INSTRUCTION_SETS.items()
        ),
        *(
            library(
                f"modes.kernels._kernel_{name}",
                [f"modes/kernels/{part}.c" for part in MODES_PARTS],
                flags,
            )
            for name, flags in INSTRUCTION_SETS.items()
            if name != "avx512"  # wider vectors gain nothing here
        ),
    ],
)
