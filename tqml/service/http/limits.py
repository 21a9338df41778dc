"""What the service takes at most. The limits of one curve are in `tqml.curve`."""

MAX_BODY_BYTES = 16 * 2**20
MAX_UPLOAD_BYTES = 64 * 2**20  # files that an engineer uploads on a page
MAX_BATCH_CURVES = 1000
MAX_NESTING = 32  # a Rexroth result has 6 levels
# Both are counted before parsing, which for millions of them would hold up the line for seconds.
MAX_CONTAINERS = 200_000  # lists and objects in a body; a Rexroth result has under 100
MAX_CURVE_VALUES = 1_000_000  # a Rexroth result of the most samples has 600,000
MAX_PAGE_ITEMS = 1000
