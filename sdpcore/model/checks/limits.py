"""Limits on what is read or built: far above real use, and checked before allocating."""

MAX_STATES = 500  # also the limit on inputs
MAX_HORIZON = 10_000
MAX_TERMS = 100_000
MAX_MODES = 1_000
MAX_OBSTACLES = 1_000
MAX_FACES = 10_000  # faces of a polytope, or matrices of a quadratic set
MAX_ENTRIES = 5_000_000  # numbers in one array, and in all the files that a problem refers to
MAX_MAGNITUDE = 1e100  # so that a product of three numbers cannot overflow
MAX_INPUT = 1e99  # so that a box with room around the inputs is within MAX_MAGNITUDE
MAX_NESTING = 32
MAX_PROBLEM_BYTES = 16 * 2**20
MAX_TOML_BYTES = 2 * 2**20  # its parser is far slower than JSON's
MAX_DATA_BYTES = 64 * 2**20  # a file that holds a matrix or states
MAX_BOUND_BYTES = 512 * 2**20
