"""What is used where the user says nothing. `--help` shows these, so this imports nothing."""

CHANNEL = "bsc:0.11"
SCHEME = "maxejs"
BITS = 16
EPSILON = 1e-3
COUNT = 100
# The simulator is thousands of times quicker than the link.
SIMULATED_COUNT = 10_000
# Long blocks lose little rate to their confirmation, and lanes hide the round trips.
FILE_BITS = 1024
FILE_EPSILON = 1e-6
FILE_LANES = 256
# Seconds without progress. People need longer to start three roles than the launcher does.
LAUNCHED_TIMEOUT = 10.0
ROLE_TIMEOUT = 60.0
