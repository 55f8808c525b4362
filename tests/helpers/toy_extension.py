"""A parameter, three observables and a method from outside the package; run it as the command."""

import sys
from dataclasses import dataclass

import numpy as np

import ispi_mpi
from ispi_mpi import Axis, Derived, Dimension, Method, Observable, Parameter, Result
from ispi_mpi.cli import main

ENERGY = Dimension(1, "Γ", r"\Gamma")
WIDGETS = Dimension(0, "widgets")


@dataclass(frozen=True)
class ToySettings:
    harmonic: int = 1


def profile(bias, strain, harmonic, x):
    return strain + np.cos(harmonic * bias * x)


class Toy(Method):
    name = "toy_with_a_long_name"
    settings = ToySettings
    parameters = ("strain",)
    measures = ("charge", "profile", "forgotten")

    def solve(self, model, settings, context, request):
        values = model.dot.free_values()
        if "charge" in request:
            values["charge"] = model.strain + model.bias
        if "profile" in request:
            values["height"] = profile(
                model.bias, model.strain, settings.harmonic, request["profile"]
            )
        return Result.exact(values)


def register():
    along = Axis("position_x", WIDGETS, "x", section="scan")
    ispi_mpi.register(
        Parameter("strain", ENERGY, "s", default=0.25, lowest=0, highest=9),
        Observable("charge", WIDGETS, "Q", measure="charge"),
        Observable("height", ENERGY, "h", measure="profile", axis=along),
        Observable("forgotten", WIDGETS, "f", measure="forgotten"),
        Derived("yield_", WIDGETS, "Y", sources=("charge", "I"), formula=np.divide),
        Toy(),
    )


if __name__ == "__main__":
    register()
    sys.exit(main())
