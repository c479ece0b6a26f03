"""The stated limits on input. Each is well above what users bring; past one, the input is refused."""

MAX_FILE_MB = 100  # any one file, and a workbook once unpacked
MAX_CIM_MB = 500  # all files of a CIM model together, with what its zips unpack to
MAX_CIM_FILES = 1_000
MAX_CIM_OBJECTS = 3_000_000
MAX_NESTING = 32  # brackets within brackets, in JSON and in a MATPOWER expression
MAX_VALUES = 4_000_000  # numbers, texts and cells in one file
MAX_ELEMENTS = 500_000  # buses, lines, loads and so on in one network; rows in one table; lines in a JSON-lines file
MAX_FINDINGS = 1_000  # the search for a file's problems stops after this many
MAX_PATTERNS = 200  # ids with * or ? in one table of an overlay
MAX_EVENTS = 10_000  # in one scenario
MAX_SCENARIO_S = 7 * 24 * 3600  # any time in a scenario

MAX_MESSAGE_BYTES = 65_536  # a payload from the field or an operator
MAX_MEASUREMENTS_PER_S = 5_000  # more are dropped; no other kind of message is limited by rate
MAX_MESSAGES_WAITING = 100_000  # in the agent, for measurements and for the rest each
MAX_REJECTIONS_PER_S = 200  # published and logged; the rest are only counted
MAX_OPEN_FAULTS = 10_000
