"""Every tuned number of `nrg`. docs/nrg.md has the symbols.

The comments have the form of those in `modes/tuning.py`: where the number came from (derived,
rounding, margin, trial or timed), and what it can do to a converged result (none, path or bar).
"""

# The ladder: ladder.py, extrapolation.py and rung.py. A rung has Λ, the cut over the next hopping,
# and an accuracy a that sets all its lesser approximations.
RUNGS = (  # trial, bar: three are enough for most points at the default tolerance
    (10, 34, 1e-2), (8, 40, 3e-3), (6, 41, 1e-3), (5, 50, 3e-4), (4.2, 60, 1e-4),
)  # fmt: skip
SHIFTS = 3  # derived, path: values of z, which cancel the first two harmonics in ln ω
RUNG_WEIGHTS = 0.25, 0.09  # trial, bar: of the distances to the last two rungs, for Λ's error
FIRST_WEIGHT = 1.5  # margin, bar: of the distance, while there is only one ...
FIRST_ERROR = 6e-4  # trial, bar: ... and what is then added, as it can vanish by chance
CUT_SHARE = 0.8  # trial, bar: the cut's error, over the larger of those distances ...
CUT_ERROR = 0.75, 1.0  # trial, bar: ... but in this range over cut², at strong interaction ...
STRONG = 4  # trial, bar: ... which starts at this |U|/(Γ + πT); below, the lower end falls as U²
LOOSEST = 1e-2  # margin, bar: tolerance; G changes only by logarithms with a wrong exchange field
UNFINISHED = 2  # margin, none: the factor on a bar that would miss even the loosest tolerance
ERRATIC = 0.05  # margin, none: beyond this relative error the rungs show no trend
LEAST_ERROR = 0.05  # margin, bar: over a, for the lesser approximations
THERMOELECTRIC_TOLERANCE = 3  # margin, bar: in tolerances
ROUNDING = 2e-16  # rounding, bar: the splitting of a doublet, over D

# The chain: chain.py and rung.py
TOP = 1.5  # trial, path: D √a over the dot's largest energy ...
TOP_OF_WIDTH = 3  # trial, path: ... or over this many γ
TOP_OF_HEAT = 50  # margin, path: D is at least this many T
MATCHED_MOMENTS = 3  # trial, path: of the levels above D
GEOMETRIC = 1e-12  # rounding, none: the hoppings are a geometric series once Λ^−n is below this
END = 1.5  # trial, path: the last hopping, over T a^¼
ENTROPY_TEMPERATURE = 3  # margin, path: over a shell's hopping
SITES_FOR_LEVELS = 8  # margin, none: of the free chain, for its entropy
FROZEN = 0.1  # margin, path: T = 0 becomes √a times this share of the crossover scale
COLDEST = 1e-100  # rounding, none: T/D at which a chain ends, so that no square overflows

# The cut: truncation.py. Energies are in a shell's hopping.
CUT_WINDOW = 1.5  # trial, path: it moves up by at most this factor
LEAST_GAP = 0.1  # trial, path: at the cut, if there is so wide a one
WIDE_GAP = 4  # trial, path: a wider one is no better
LOW_STATES = 0.5  # trial, path: the states whose spectra guide it end here
PEAK_WIDTH = 2  # trial, path: added to a peak's distance from the cut
EARLY_CUT = 0.55  # trial, path: its share, in the shells above the dot's energies
STORED_BYTES, WORKING_BYTES = 10, 150  # timed, none: for each entry of a shell's Hamiltonian

# The spectra: spectra.py
NEGLIGIBLE_WEIGHT = 1e-6  # trial, path: over a, and over γ/(the dot's largest energy)
GRID_STEP = 0.12  # trial, path: in ln ω, over √a
BATCH = 4  # margin, none: temperatures in one array

# The plan: cost.py. Seconds are those of a processor that takes SAMPLE_SECONDS for the sample.
LONGEST_SWEEP = 64  # margin, none: temperatures that share their chains, on one rank
SITE_SECONDS = 0.04, 0.055, 0.13, 0.35, 3.3  # timed, none: for each rung, without any symmetry
SYMMETRY_GAIN = 1.45  # timed, none: of each of the two
TEMPERATURE_SHARE = 0.12  # timed, none: of a point, for one more temperature
USUAL_ERRORS = 1, 3e-3, 7e-4, 4e-4  # timed, none: the bars that the first rungs tend to reach
SITE_BYTES = 3e5, 6e5, 3e6, 1e7, 5e7  # timed, none: for each rung
SAMPLE_SECONDS = 0.15  # timed, none: a short chain
