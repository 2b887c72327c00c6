"""Files made by other programs' own writers."""

import io


def saved(save, *arguments, **keywords):
    """The bytes that `save` writes to the stream that is its first argument."""
    stream = io.BytesIO()
    save(stream, *arguments, **keywords)
    return stream.getvalue()
