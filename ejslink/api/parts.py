"""A channel and an encoding function, each on its own."""

from numpy.typing import ArrayLike

from ejscode.channels.channel import Channel
from ejscode.channels.specs import as_channel
from ejscode.coding.code import make_code
from ejscode.coding.custom import SchemeFunction
from ejscode.settings.code import EPSILON, ReadOptions
from ejscode.support.arrays import Integers
from ejscode.support.errors import InputError
from ejscode.support.seeds import Stream, choose_seed, stream_key
from ejscode.theory.divergences import probabilities
from ejslink.api.keywords import Real, Whole, public


@public()
def read_channel(
    source: object,
    *,
    transpose: bool = False,
    header: bool | None = None,
    smooth: Real = 0.0,
    columns: str | list[str] | None = None,
) -> Channel:
    """A `Channel` from a SPEC, a file, a matrix or an object with a `transition_matrix`.

    >>> read_channel("[0.9 0.2; 0.1 0.8]", transpose=True).matrix.tolist()
    [[0.9, 0.1], [0.2, 0.8]]
    """
    return as_channel(source, ReadOptions.of(locals()))


@public()
def encoding_function(
    channel: object,
    scheme: str | SchemeFunction,
    rho: ArrayLike,
    *,
    epsilon: Real = EPSILON,
    seed: Whole | None = None,
) -> Integers:
    """γ: the input that `scheme` gives each message when the posterior is `rho`.

    Equally likely messages are taken in index order, as at the start of a session with `rho` as
    its prior. Later in a session they keep the order that earlier steps gave them, so its γ may
    swap the inputs of tied messages. `Decoder.segments` gives a session's own γ.

    `seed` fixes the draw of a randomised scheme. Some schemes' γ depends on `epsilon`.

    >>> encoding_function("bsc:0.11", "sed", [0.2, 0.5, 0.3]).tolist()
    [1, 0, 1]
    """
    from ejscode.coding import stepper

    posterior = probabilities("rho", rho, 1)
    if len(posterior) < 2:
        raise InputError("rho needs at least two messages.")
    code = make_code(channel, scheme, size=len(posterior), epsilon=epsilon)
    return stepper.encoding_function(code, posterior, stream_key(choose_seed(seed), Stream.SHARED))
