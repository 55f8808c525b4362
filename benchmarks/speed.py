"""Measures every table of the page on speed, in one run: speed.py PAGE [SECTION ...]."""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys

import campaign_speed
import device_speed
import drive_speed
import fit_speed
import low_rank_speed
import modes_speed
import nrg_speed
import tree_speed
from report import hardware, publish

SECTIONS = (
    hardware,
    modes_speed.solvers,
    modes_speed.time_to_accuracy,
    modes_speed.measurements,
    modes_speed.diamond_points,
    modes_speed.whole_diamond,
    modes_speed.sweeps,
    modes_speed.blockade,
    modes_speed.states,
    device_speed.devices,
    device_speed.devices_beside_qutip,
    drive_speed.drives,
    drive_speed.drive_beside_qutip,
    drive_speed.responses,
    nrg_speed.cold_points,
    nrg_speed.cold_spectra,
    campaign_speed.commands,
    campaign_speed.spectra,
    campaign_speed.two_cores,
    fit_speed.fits,
    fit_speed.stm_fit,
    fit_speed.part_fits,
    fit_speed.many_sets,
    fit_speed.reading,
    low_rank_speed.collinear_units,
    low_rank_speed.tilted_units,
    low_rank_speed.default_current,
    low_rank_speed.shared_unit,
    low_rank_speed.profile,
    low_rank_speed.cluster_model,
    tree_speed.large_units,
    tree_speed.entries,
    tree_speed.arithmetic,
)

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in (sys.argv[2:] or [section.__name__]):
            publish(sys.argv[1], section.__name__, section())
