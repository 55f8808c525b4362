"""Compiles the inner loops once for each instruction set; the choice is made at run time."""

import os
import platform

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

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


def library(name: str, sources: list[str], flags: list[str]) -> Extension:
    return Extension(
        f"ispi_mpi.solvers.{name}",
        [f"ispi_mpi/solvers/{source}" for source in sources],
        depends=["ispi_mpi/solvers/ispi/lanes.h"],
        extra_compile_args=["-O3", "-g0", "-ffp-contract=fast", *flags],
        libraries=["m"],
        optional=True,  # without a compiler, runs use the Python twins and say so
    )


setup(
    cmdclass={"build_ext": BuildApart},
    ext_modules=[
        *(
            library(f"ispi._tree_{name}", ["ispi/tree.c", "ispi/tilted_tree.c"], flags)
            for name, flags in INSTRUCTION_SETS.items()
        ),
        *(
            library(f"modes._kernel_{name}", ["modes/kernel.c"], flags)
            for name, flags in INSTRUCTION_SETS.items()
            if name != "avx512"
        ),
    ],
)
