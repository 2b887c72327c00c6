"""Recorded sessions: writing, reading and replaying them."""
