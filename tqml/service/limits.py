"""What the service takes at most. The limits of one curve are in `tqml.curve`."""

MAX_BODY_BYTES = 16 * 2**20
MAX_UPLOAD_BYTES = 64 * 2**20  # files that an engineer uploads on a page
MAX_BATCH_CURVES = 1000
MAX_NESTING = 32  # a Rexroth result has 6 levels
MAX_PAGE_ITEMS = 1000
