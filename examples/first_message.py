"""Draw the posterior of one 3-bit message after each channel use.

python examples/first_message.py posterior.png
"""

import sys

from matplotlib.figure import Figure

import ejslink

MESSAGE, FLIPPED_USE = 5, 2


def posteriors():
    """A title and the receiver's posterior, at the start and after each use."""
    code = {"channel": "bsc:0.1", "scheme": "ghbz", "bits": 3, "epsilon": 0.02}
    encoder, decoder = ejslink.Encoder(message=MESSAGE, **code), ejslink.Decoder(**code)
    yield "at the start", decoder.posterior()
    while not decoder.done:
        (sent,) = encoder.inputs()
        received = sent ^ (decoder.length + 1 == FLIPPED_USE)
        decoder.observe(received)
        encoder.observe(received)
        verdict = ", flipped" if received != sent else ""
        yield f"use {decoder.length}: {sent} → {received}{verdict}", decoder.posterior()


def draw(panels):
    figure = Figure(figsize=(8, 3.8), layout="constrained")
    grid = figure.subplots(2, -(-len(panels) // 2), sharex=True, sharey=True)
    colours = ["#D55E00" if message == MESSAGE else "#999999" for message in range(8)]
    for axes, (title, posterior) in zip(grid.flat, panels, strict=False):
        axes.bar(range(8), posterior, color=colours)
        axes.set(xticks=range(8), ylim=(0, 1))
        axes.set_title(title, fontsize=10)
    for axes in grid.flat[len(panels) :]:
        axes.remove()
    figure.supxlabel(f"Message (number {MESSAGE} was sent)", fontsize=10)
    figure.supylabel("Posterior probability", fontsize=10)
    return figure


if __name__ == "__main__":
    path = sys.argv[1] if len(sys.argv) > 1 else "posterior.png"
    draw(list(posteriors())).savefig(path, dpi=130)
