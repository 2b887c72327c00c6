"""The encoder process. Run it as `python -m transmitter`; its modules are internal."""

__all__: list[str] = []
