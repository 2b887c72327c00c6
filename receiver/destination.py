"""Whatever a payload needs at the receiving end."""

from pathlib import Path
from typing import Any

from ejscode.contents import IncomingText
from ejscode.payloads import Mask
from protocol.settings import Settings
from receiver.decoder import Decoder
from receiver.delivery import Delivery
from receiver.output import OutputFile


class Destination:
    """A file at `output`, or else a text, or else `count` random messages."""

    def __init__(self, settings: Settings, count: int | None, output: Path | None) -> None:
        self._text: IncomingText | None = None
        self._file: OutputFile | None = None
        if output is not None:
            self._file = OutputFile(output, Mask(settings.code, settings.shared_key))
            self.delivery = Delivery(settings, None, self._file.incoming, self._file.commit)
        elif settings.payload == "text":
            self._text = IncomingText(Mask(settings.code, settings.shared_key))
            self.delivery = Delivery(settings, None, self._text)
        else:
            self.delivery = Delivery(settings, count)
        self.decoder = Decoder(settings)

    def progress(self) -> tuple[int, int | None]:
        """Bytes of a file, or else messages, and how many there are if that is known."""
        if self._file is None:
            return self.delivery.done, self.delivery.count
        return self._file.incoming.received, self._file.incoming.length

    def contents(self) -> dict[str, Any]:
        if self._file is not None:
            return {"file": self._file.describe()} if self.delivery.complete else {}
        return {} if self._text is None else {"text": self._text.text}
