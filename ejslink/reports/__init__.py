"""Results as objects, as JSON and as text."""
