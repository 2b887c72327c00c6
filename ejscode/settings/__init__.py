"""Settings, each declared once. These modules import little, so that `--help` is quick."""
