"""The decoder process. Run it as `python -m receiver`; its modules are internal."""

__all__: list[str] = []
