"""The noisy relay. Run it as `python -m channel`; its modules are internal."""

__all__: list[str] = []
