"""What the service takes at most. The limits of one curve are in `tqml.curve`."""

MAX_HEAD_BYTES = 64 * 2**10  # address and headers; browsers send about 1 KiB
MAX_BODY_BYTES = 16 * 2**20  # curves from a line
MAX_UPLOAD_BYTES = 64 * 2**20  # an engineer's files
MAX_COMMAND_BYTES = 2**20  # an engineer's JSON or form
MAX_SIGN_IN_BYTES = 4096  # the only body that is read without a token
MAX_BATCH_CURVES = 1000
MAX_NESTING = 32  # a Rexroth result has 6 levels
# Both are counted before parsing, which for millions of them would hold up the line for seconds.
MAX_CONTAINERS = 200_000  # lists and objects in a body; a Rexroth result has under 100
MAX_CURVE_VALUES = 1_000_000  # a Rexroth result of the most samples has 600,000
MAX_PAGE_ITEMS = 1000

# Work in hand. Parsed JSON takes up to 20 times its size, so large bodies take turns.
MAX_CONNECTIONS = 800  # most systems let a process open 1,024 files
SMALL_BODY_BYTES = 256 * 2**10  # a curve of 10,000 samples
SMALL_BODIES_BYTES = 24 * 2**20
LARGE_BODIES_BYTES = 3 * MAX_BODY_BYTES  # one is worked on while the next ones arrive
LEAST_BODY_BYTES = 48 * 2**10  # what a request costs, however short its body
REQUESTS_AT_ONCE = 8  # under the 15 connections of the database's pool
LONG_REQUESTS_AT_ONCE = 2
# Beside uploads, these may take many seconds.
LONG_PATHS = (
    "/v1/compare",
    "/v1/export",
    "/v1/joints/rename",
    "/v1/judge-again",
    "/v1/kinds",
    "/v1/models/comparison",
    "/v1/models/promote",
    "/compare",
    "/models/comparison",
)
MAX_WAITING = 128  # for each kind of room; a waiting request holds up to 320 KiB of its body
ROOM_WAIT_S = 10.0  # clients commonly give up after 30 s

# A client that sends or reads more slowly than this loses its room.
SILENCE_S = 15.0
SLOWEST_BYTES_PER_S = 32 * 2**10

# From one address in a minute. A station that repeats a revoked token should still be told so.
MAX_FAILED_SIGN_INS = 10
MAX_WRONG_TOKENS = 100
