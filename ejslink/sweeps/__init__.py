"""Monte Carlo over a grid of settings, in batches that resume and scale out."""

# Seconds that a cluster may be silent or have no workers. Here, so that `--help` imports no more.
DEFAULT_TIMEOUT = 60
