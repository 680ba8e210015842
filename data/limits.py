"""Sizes past which an input is refused before anything is built. All are far above real use."""

FILE_BYTES = 100_000_000
UNPACKED_WORKBOOK_BYTES = 500_000_000
SETTINGS_BYTES = 100_000
ROWS = 1_000_000
COLUMNS = 2_000
CELLS = 20_000_000
ID_CHARACTERS = 200

# The solver drops rows that hold a coefficient of 1e15.
MAGNITUDE = 1e13

CIRCUITS_PER_CORRIDOR = 100
UNITS = 1_000
YEARS = 200
STAGES = 50
SCENARIOS = 1_000

# The product of a model's two main dimensions, such as outage states and circuits.
MODEL_SIZE = 10_000_000
