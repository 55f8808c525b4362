"""The tuned numbers of the fit. A few factors that belong to one formula stand in it.

Each comment starts with where the number came from:

    derived   follows from a formula
    rounding  follows from the digits of a double
    margin    a round number on the safe side, which was not optimised
    trial     chosen on simulated fits; after a change, run `make accuracy`

A coordinate is a free value as the search sees it: a change of one is a large change.
"""

# The data and the coordinates: problem.py
LEAST_NOISE = 1e-4  # margin: over the data's range; data without noise still need a weight
MOST_CURVES = 8  # margin: a key with no more values tells curves apart, and is not interpolated
ASIDE = 0.2  # trial: how far a coordinate starts from a point of symmetry
DECIMALS = 7  # rounding: of a coordinate, so that another machine asks for the same work units
REMOTE_BOUND = 1e6  # margin: a coordinate's bound beyond this counts as none

# The lock-in and the series resistance: instrument.py
MOST_PHASES = 128  # derived: exact to 1e-4 for amplitudes up to 80 k_BT
MOST_ITERATIONS = 100  # margin: for the bias across the dot

# The transitions of a dot with parts: transitions.py
LINE_REACH = 4.0  # margin: in widths; a state further up is empty, and a line further off is flat
LINE_MARGIN = 0.1  # margin: a line also counts this share of the scan's range beyond its edge
FAINT_LINE = 3e-3  # margin: a transition with a smaller share of a lead's coupling has no line
SAME_LINE = 0.3  # margin: in widths; lines that are closer count as one
POINTS_FOR_LINES = 400  # margin: of a scan, at which the lines are chosen
LEVELS_TABULATED = 129  # margin: beside a superconductor, energies are interpolated between these
SPECTRA_KEPT = 32  # margin: more than the free values, which a Jacobian changes in turn

# The nodes and their interpolation: sampling.py
THERMAL_WIDTH = 2.0  # derived: about the half-width of a thermal peak, in k_BT
SHARPEST = 1e-3  # margin: no line is sharper than this share of the level's width
MOST_SIDEBANDS = 3  # margin: of a line, on each side
KERNEL_LENGTH = 2.0  # trial: in coordinates where the response changes on a scale of one
KERNEL_NOISE = 3e-6  # rounding: keeps the kernel's matrix positive
SPAN = 2.0  # trial: the length of a swept key's range, besides what its resonances add
MOST_NODES, MOST_CANDIDATES = 1500, 4000  # margin: of one scan
CELL = 0.02  # trial: candidates that are closer than this count as one
ALLOWED_ERROR = 2e-5, 0.02  # margin: the least and the most, over the range of the values
FIRST_DEVIATION = 0.2  # trial: what the first nodes leave, before any value is known
SMOOTHING = 0.03  # trial: the share of its error bar by which a value is smoothed
CAUTION = 2.0  # trial: the true error of the interpolation was up to this times its estimate

# The surrogate: surrogate.py
FEWEST_CANDIDATES, CANDIDATES_OF_A_MARGIN = 400, 1000  # margin: points to choose nodes from
STEP, STEP_LIMITS = 3.0, (0.02, 0.25)  # trial: a step over the root of the solver's relative error
DEVIATION_OF_A_BAR = 3**-0.5  # derived: for an error that is uniform within its bar
JACOBIAN_STEP = 1e-6  # rounding: a surrogate is smooth, so a small step gives its slope
FEWEST_BLOCKS = 8  # margin: for a test of correlated residuals
SIGNIFICANT = 3.3  # derived: standard deviations that white noise exceeds once in 200 fits

# The minimum of a surrogate: search.py
PLACING = {
    "U": 0.5, "lever_arm": 0.5, "gate_offset": 1.5, "gate": 1.5, "E0": 0.5, "epsilon0": 0.5,
    "bias_offset": 0.5, "bias_split": 0.3,
}  # fmt: skip  # trial: the values that place the resonances, and how far each is tried
TRIALS, STARTS = 300, 3  # trial: positions that are tried, and those that are followed up
BLURS, BLUR_CENTRES = (1 / 15, 1 / 45), 150  # trial: widths over a swept key's range; their count
FEW_POINTS = 1500  # margin: of a scan, in the rough stage

# The rounds: search.py
MOST_ROUNDS = {"rough": 25, "fine": 10}  # margin
ROUGH_TOLERANCE, FINE_TOLERANCES = 1e-2, (1e-2, 3e-3)  # trial: the solver's
SHARE_OF_RESIDUAL = {"rough": 0.3, "fine": 0.1}  # trial: the interpolation may be off by this ...
FINEST_SHARE = 1e-4  # margin: ... and need not be better than this share of the data's range
MARGINS = {"rough": 0.1, "fine": 0.02}  # trial: the nodes cover coordinates this far off ...
WIDE_MARGIN, SEARCHING_ROUNDS = 0.6, 3  # trial: ... and this far in the first rounds, while ...
UNEXPLAINED = 0.05  # trial: ... this share of the data's variance is unexplained
NEGLIGIBLE_IN_ROUGH = 0.02  # trial: the gain, over the squared residual, that ends the rough stage
FIRST_RADIUS, LARGEST_RADIUS, SMALLEST_RADIUS = 0.5, 0.7, 2e-3  # trial: of the trust region
FACTOR_RANGE, OFFSET_RANGE = 1.5, 4  # trial: in trust radii, for values that need no solver
CLOSE = 0.1  # trial: a move this small leaves the Jacobian as it is
SIZEABLE = 0.03  # trial: if a move this long gains nothing, that is not for lack of room
UNMOVED = 1e-4  # margin: a coordinate that ends this close to its start has not moved
FAR_OFF = 10.0  # margin: the guess of a scale for arbitrary units is replaced beyond this factor

# The errors and flags: diagnosis.py
CLEAR = 3.0  # margin: a combination is fixed if its effect is this times the Jacobian's error
TWINS = 2  # margin: disturbed surrogates, from which that error is estimated
NOT_FIXED = 0.3  # margin: a coordinate's error, or its share in an unfixed combination
DEPENDENT = 0.05  # margin: with this share, a value depends on an unfixed combination
PARTNERS = 0.8  # margin: the correlation at which two values trade off against each other
FAR_ABOVE_NOISE = 2.0  # margin: the residual over the noise, at which a fit is poor ...
CHANCE = (
    6.0  # trial: ... plus this over the number of points; 0.3 % of sets of eight pass by chance
)
OUT_OF_SIGHT = 2.0  # margin: in half-widths; further from a peak, the data have only its tail

# Gross outliers: diagnosis.py and run.py
FEWEST_FOR_OUTLIERS = 12  # margin: with fewer points, the noise is unknown
GROSS = 10.0  # margin: an outlier's distance from its neighbours, in standard deviations
NEIGHBOURS = 25  # trial: the noise is read from this many differences of neighbouring points
PERCENTILE, DEVIATIONS = 70, 1.47  # derived: of those, 70 % are below 1.47 standard deviations
SHARE_OF_RANGE = 0.03  # trial: an outlier exceeds this, which the solver's error never does, ...
SHARE_OF_SIGNAL = 0.2  # trial: ... and this, which noise in proportion to the signal does not
ABSURD = 100.0  # margin: before any fit, an outlier is this times the range of the other readings
MOST_REPEATS = 2  # margin: outliers that appear after this many new searches are named, but kept
