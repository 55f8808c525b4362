"""Measures every table of the page on speed, in one run: speed.py PAGE [SECTION ...]."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys

import campaign_speed
import ispi_speed
import modes_speed
from report import hardware, publish

SECTIONS = (
    hardware,
    modes_speed.solvers,
    modes_speed.time_to_accuracy,
    modes_speed.measurements,
    modes_speed.states,
    campaign_speed.commands,
    campaign_speed.spectra,
    ispi_speed.tilted_units,
    ispi_speed.large_units,
    ispi_speed.entries,
    ispi_speed.arithmetic,
    ispi_speed.two_cores,
    ispi_speed.cluster_model,
)

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            publish(sys.argv[1], section.__name__, section())
