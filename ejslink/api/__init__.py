"""The functions that `ejslink` exports."""
