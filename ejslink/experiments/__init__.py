"""One experiment: its plan, and gathering its messages into a result."""
