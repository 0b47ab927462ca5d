"""The measured times of the shift algorithm, in seconds."""

ENTRY = 2e-6  # reducing and planning, for a non-zero entry of A
ORDER = 1e-3  # estimating the work of one order of the stages
LINE_COUNT = 1e-7  # tabulating one count of a line
STAGE = 8e-5  # the overhead of a stage
COORDINATE = 1e-8  # decoding, bounding and encoding one coordinate of a state
ARC = 1.2e-8  # an arc that is added into an array
SORTED_ARC = 7e-8  # an arc that is merged by sorting
LOG_ARC = 3e-8  # the extra for an arc in logarithms
BIG_ARC = 1.5e-6  # an arc whose key is too long for a machine integer
CARRIED = 1e-9  # an arc, for each line whose covariance it carries
STRATUM = 4e-3  # the overhead of a 2×2 stratum in `odds_ratio`
STRATUM_TERM = 1e-6  # one of its terms
PRODUCT = 1.5e-10  # a multiplication inside a convolution or a matrix product
DECODED_BIG_COORDINATE = 1.875e-7  # one coordinate of a state whose key is too long for a word

# Factors without a unit.
LOOSE_FUTURE = 3.0  # on the variance of later stages, since bounds use their whole range
LIKELY_SHARE = 0.6  # of its counts, which the average state keeps
FUSED_ARC = 0.7  # the share of a stage's arcs that remain when the next stage is fused with it
LEAST_MEMORY = 0.15  # the share of its estimated memory that a large sum may turn out to need
WITH_MEANS = 2.2  # on the time of a sum, with the pass back that gives the means
WITH_COVARIANCE = 2.0  # times that of the sum again, for the pass that gives the covariance
WITH_DRAWS = 2.0  # on the time of a sum, with the listing of its arcs for draws
