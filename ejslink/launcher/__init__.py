"""Starts the three roles as processes on this machine, and gathers what they report."""
