"""What the transmitter has to send."""

from dataclasses import dataclass

from ejscode.contents import OutgoingFile, text_blocks
from ejscode.payloads import Mask, RandomMessages, Source
from protocol.settings import Settings


@dataclass(frozen=True)
class Payload:
    """The file, or else the text, or else random messages from `key`."""

    key: int = 0
    text: str | None = None
    file: OutgoingFile | None = None

    @property
    def kind(self) -> str:
        return "file" if self.file is not None else "random" if self.text is None else "text"

    def messages(self, settings: Settings) -> Source:
        """The payload as messages of the announced size."""
        mask = Mask(settings.code, settings.shared_key)
        if self.file is not None:
            return self.file.blocks(mask)
        if self.text is not None:
            return text_blocks(self.text, mask)
        return RandomMessages(settings.code, self.key)
