"""The options that several commands share."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

from typer import BadParameter, Option

from ejscode import defaults
from ejscode.support.errors import InputError, blaming
from ejscode.support.units import integer

if TYPE_CHECKING:
    from ejscode.channels.channel import Channel
    from ejscode.channels.specs import ReadOptions
    from ejscode.channels.true_channel import TrueChannel

SPEC_HELP = (
    "bsc:P, bec:P, z:P, bac:P01,P10, qsc:K,P, biawgn:SNR_DB,LEVELS, "
    'a matrix such as "[0.9 0.1; 0.2 0.8]", or a file.'
)
TRUE_SPEC_HELP = "any SPEC, burst:P_GB,P_BG,E_GOOD,E_BAD or pattern:FILE."
SCHEME_HELP = (
    "maxejs, pm, ghbz, sed, bz, lambda:L, sead, two-phase, maxejs-exact, sed-exhaustive, "
    "optimal, or your own as FILE.py:FUNCTION."
)


def whole(option: str, metavar: str, help: str) -> Any:
    """An integer option that also takes 1e6 and 2^20."""

    def parse(text: object) -> int:
        try:
            return integer("it", str(text))
        except InputError as error:
            raise BadParameter(str(error)) from None

    return Option(option, metavar=metavar, help=help, parser=parse)


Json = Annotated[bool, Option("--json", help="Print one JSON object instead of a summary.")]
PerMessage = Annotated[bool, Option("--per-message", help="List each message, with its length.")]
Seed = Annotated[
    int | None, whole("--seed", "S", "Makes the results repeatable.  [default: drawn and reported]")
]


@dataclass(frozen=True)
class MatrixOptions:
    """How to read a matrix from a file or a literal."""

    transpose: Annotated[
        bool, Option("--transpose", help="The matrix has a column, not a row, for each input.")
    ] = False
    header: Annotated[
        bool | None,
        Option("--header/--no-header", help="Whether a file's first line holds labels."),
    ] = None
    smooth: Annotated[
        float,
        Option(
            metavar="ALPHA",
            help="Add this to each entry of a matrix of counts.",
            show_default=False,
        ),
    ] = 0.0

    def read_options(self) -> "ReadOptions":
        from ejscode.channels.specs import ReadOptions

        return ReadOptions(self.transpose, self.header, self.smooth)

    def read_channel(self, spec: str) -> "Channel":
        from ejscode.channels.specs import as_channel

        with blaming("--channel"):
            return as_channel(spec, self.read_options())

    def read_true_channel(self, spec: str) -> "TrueChannel":
        from ejscode.channels.true_channel import as_true_channel

        with blaming("--true-channel"):
            return as_true_channel(spec, self.read_options())


ChannelSpec = Annotated[str, Option("--channel", metavar="SPEC", help=SPEC_HELP)]
SchemeName = Annotated[str, Option("--scheme", metavar="NAME", help=SCHEME_HELP)]
Bits = Annotated[
    int | None,
    Option(metavar="K", help=f"Bits in a message, 1 to 8192.  [default: {defaults.BITS}]"),
]
Size = Annotated[int | None, whole("--size", "M", "The number of messages, instead of --bits.")]
Epsilon = Annotated[float, Option(metavar="E", help="Stop when a posterior reaches 1−E.")]
MaxLength = Annotated[
    int | None,
    whole("--max-length", "N", "Give a message up after N uses.  [default: far above the mean]"),
]


@dataclass(frozen=True)
class CodeOptions:
    channel: ChannelSpec = defaults.CHANNEL
    scheme: SchemeName = defaults.SCHEME
    bits: Bits = None
    size: Size = None
    epsilon: Epsilon = defaults.EPSILON
    max_length: MaxLength = None

    def keywords(self, matrix: MatrixOptions) -> dict[str, Any]:
        """The arguments of `make_code`, and so of the Python API."""
        return {**vars(self), "channel": matrix.read_channel(self.channel)}


Feedback = Annotated[
    str, Option(metavar="MODE", help="What the receiver sends back: posterior or symbol.")
]
Lanes = Annotated[int, Option(metavar="W", help="Messages in flight at once, 1 to 1024.")]
Timeout = Annotated[str, Option(metavar="TIME", help="Give up after this long without progress.")]
Delay = Annotated[str, Option(metavar="TIME", help="Emulate a forward delay, such as 5ms.")]
FeedbackDelay = Annotated[str, Option(metavar="TIME", help="Emulate a delay of the feedback.")]
Jitter = Annotated[str, Option(metavar="TIME", help="Vary each delay by up to this, either way.")]
Loss = Annotated[str, Option(metavar="SHARE", help="Lose this share of the frames, such as 1%.")]
SymbolRate = Annotated[
    str | None, Option(metavar="RATE", help="Limit the channel uses a second, such as 10kHz.")
]
