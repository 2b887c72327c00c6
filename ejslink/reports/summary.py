"""The lines of a summary. Each function takes a report's JSON, and shows the keys that it has."""

from collections.abc import Iterator, Mapping
from typing import Any

from ejscode.coding.report_fields import (
    KEEP_THE_LABEL,
    counted,
    describe_code,
    differs_from_label,
    why_no_rate,
)
from ejscode.support.units import microseconds
from ejslink.reports.latency import PARTS, PERCENTILES, describe_emulation
from ejslink.terminal.output import columns, html_table, labelled, show, show_json, warn

SHOWN_SYMBOLS = 8
LEAST_FOR_TAIL = 100
TIMINGS = {
    "round_trip": "Round trip",
    **{part: f"  {part}" for part in PARTS},
    "bare_ring": "Bare ring",
    "message": "Message",
    "warm_up": "Warm-up rounds",
    "resent": "Resent rounds",
}

Fields = Mapping[str, Any]
Rows = Iterator[tuple[str, str]]


def show_report(fields: dict[str, Any], as_json: bool, contents: Rows | None = None) -> None:
    """Print a report. After Ctrl-C, go on to exit as interrupted."""
    if as_json:
        show_json(fields)
        for warning in fields.get("warnings", ()):
            warn(f"warning: {warning}")
    else:
        show(summarise(fields, contents))
    if fields["interrupted"]:
        raise KeyboardInterrupt


def summarise(fields: Fields, contents: Rows | None = None) -> str:
    """`contents` are lines that say what was sent, in place of those that `fields` give."""
    parts = _records(fields), labelled(_rows(fields, contents)), _timings(fields)
    return "\n\n".join(part for part in parts if part)


def summarise_in_html(fields: Fields) -> str:
    timings = [("Timings", text)] if (text := _timings(fields)) else []
    return html_table([*_rows(fields, None), *timings])


def _rows(fields: Fields, contents: Rows | None) -> list[tuple[str, str]]:
    rows = [
        *_setting(fields),
        *(_received(fields) if contents is None else contents),
        *_figures(fields),
        *_link(fields),
        *_transitions(fields.get("transitions")),
        *map(_note, fields.get("notes", ())),
        *(("Warning", warning) for warning in fields.get("warnings", ())),
    ]
    if fields["interrupted"]:
        rows.append(("Interrupted", "these are the results so far"))
    return rows


def _note(note: str) -> tuple[str, str]:
    text = note.removeprefix("Warning: ")
    return "Note" if text == note else "Warning", text


def _setting(fields: Fields) -> Rows:
    seed = "" if fields.get("seed") is None else f", seed {fields['seed']}"
    if "scheme" in fields:
        code = describe_code(*(fields[key] for key in ("scheme", "channel", "size", "epsilon")))
        yield "Code", f"{code}{' for the file' if 'file' in fields else ''}{seed}"
        seed = ""
    if fields.get("true_channel", fields.get("channel")) != fields.get("channel"):
        yield "True channel", fields["true_channel"] + seed


def _received(fields: Fields) -> Rows:
    if (file := fields.get("file")) is not None:
        place = f" in {file['output']}" if "output" in file else ""
        yield "File", counted(file["bytes"], "byte") + place
        yield "SHA-256", f"{file['sha256']}, verified"
    elif "text" in fields:
        yield "Decoded", fields["text"]


def _figures(fields: Fields) -> Rows:
    if "count" not in fields:
        return
    yield "Messages", f"{fields['count']:,} in {microseconds(1e6 * fields['elapsed_s'])}"
    if fields["mean_length"] is None:
        return
    yield "Errors", _errors(fields)
    yield "Mean length", f"{_mean(fields, 'mean_length')} channel uses"
    if fields.get("mean_rounds") not in (None, fields["mean_length"]):
        yield "Mean rounds", f"{_mean(fields, 'mean_rounds')} round trips"
    if fields["count"] >= LEAST_FOR_TAIL and (tail := fields.get("length_quantiles")):
        yield "Tail", "median {p50:,}, p90 {p90:,}, p99 {p99:,}, max {max:,} uses".format(**tail)
    rate, capacity = fields["rate"], fields["capacity"]
    is_model = fields.get("true_channel", fields["channel"]) == fields["channel"]
    limit = ("capacity " if is_model else "the model's capacity ") + _digits(capacity)
    limit += "" if fields.get("max_cost") is None else " under the limit"
    if (reason := why_no_rate(fields)) is not None:
        yield "Rate", f"none is claimed, since {reason} ({limit})"
    else:
        yield "Rate", f"{_digits(rate)} bits a use, {rate / capacity:.1%} of {limit}"
    yield from _costs(fields)


def _costs(fields: Fields) -> Rows:
    cost, most, real = (fields.get(key) for key in ("mean_cost", "max_cost", "es_n0_db"))
    if cost is not None and (most is not None or fields["cost"] is not None):
        limit = "" if most is None else f", with a limit of {most:g}"
        yield "Mean cost", f"{cost:.4g} a use{limit}"
    if differs_from_label(fields):
        words = f"{real:.2f} dB was really sent, not the figure in {fields['channel']}"
        yield "Es/N0", words + (f". To keep to that, {KEEP_THE_LABEL}" if most is None else "")


def _mean(fields: Fields, key: str) -> str:
    error = fields[f"{key}_stderr"]
    return f"{fields[key]:.2f}" + ("" if error is None else f" ± {error:.2f}")


def _digits(value: float) -> str:
    return f"{value:.4f}" if value >= 0.1 else f"{value:#.4g}"


def _errors(fields: Fields) -> str:
    errors = f"{fields['errors']:,}" if "errors" in fields else "only the transmitter knows"
    if fields.get("errors"):
        errors += f", a rate of {fields['error_rate']:.2g}"
    if fields["unfinished"]:
        errors += f"; {fields['unfinished']:,} unfinished"
    else:
        errors += f" (predicted rate {fields['predicted_error']:.2g}"
        # An upper end below ε adds nothing to what the stopping rule guarantees.
        if (high := fields.get("predicted_error_high") or 0.0) > fields["epsilon"]:
            errors += f", and below {high:.2g} with 95% confidence"
        errors += ")"
    if fields.get("failed_messages"):
        errors += f"; the first is message {fields['failed_messages'][0]}"
    return errors


def _link(fields: Fields) -> Rows:
    link, trip = fields.get("link", {}), fields.get("round_trip_us", {})
    if emulated := describe_emulation(link.get("emulated", {})):
        yield "Emulated", emulated
    if "distributions" in fields:
        yield from _latency(fields)
    elif trip.get("p50") is not None:
        names = {"p50": "median", "p99": "p99", "max": "max"}
        yield "Round trip", ", ".join(f"{names[key]} {microseconds(trip[key])}" for key in names)
    faults = {"resent_rounds": "resent round", "dropped_frames": "dropped frame"}
    faults["lost_frames"] = "lost frame"
    if seen := [counted(link[key], noun) for key, noun in faults.items() if link.get(key)]:
        yield "Faults", ", ".join(seen)


def _latency(fields: Fields) -> Rows:
    cipher = "no encryption" if fields["encryption"] == "none" else fields["encryption"]
    cores, lanes = counted(fields["cores"], "core"), counted(fields["lanes"], "lane")
    cores = "pinned to one core" if fields.get("pinned") else cores
    feedback = f"{fields['feedback']} feedback"
    yield "Link", ", ".join([fields["transport"], cipher, cores, lanes, feedback])
    if fields["handshake_s"] is not None:
        startup = microseconds(1e6 * fields["startup_s"])
        handshake = microseconds(1e6 * fields["handshake_s"])
        yield "Start-up", f"{startup}, and {handshake} for the handshake"
    if fields["goodput_bits_per_s"] is not None and why_no_rate(fields) is None:
        speeds = fields["goodput_bits_per_s"], fields["messages_per_s"]
        yield "Goodput", "{:,.0f} bits a second, in {:,.1f} messages a second".format(*speeds)
    if fields["ratio_to_bare_ring"] is not None:
        yield "Round trip", f"{fields['ratio_to_bare_ring']:.2f}× the bare ring, by their medians"


def _timings(fields: Fields) -> str:
    if "distributions" not in fields:
        return ""
    keys = [*PERCENTILES, "max"]
    rows = (
        [label, *(microseconds(figures[key]) for key in keys), f"{figures['count']:,}"]
        for name, label in TIMINGS.items()
        if (figures := fields[f"{name}_us"])["count"]
    )
    return columns([["", *keys, "count"], *rows])


def _transitions(counts: list[list[int]] | None) -> Rows:
    if not counts:
        return
    if max(len(counts), len(counts[0])) > SHOWN_SYMBOLS:
        yield "Transitions", f"{len(counts)}×{len(counts[0])} counts; --json lists them"
        return
    heading = ["", *(f"y={output}" for output in range(len(counts[0])))]
    rows = ([f"x={x}", *(f"{count:,}" for count in row)] for x, row in enumerate(counts))
    yield "Transitions", columns([heading, *rows])


def _records(fields: Fields) -> str:
    if not (records := fields.get("records")):
        return ""
    keys = [key for key in ("sent", "decoded", "length") if key in records[0]]
    keys += ["rounds"] if any("rounds" in record for record in records) else []

    def row(number: int, record: Fields) -> list[object]:
        wrong = "error" if record.get("sent", record["decoded"]) != record["decoded"] else ""
        outcome = record.get("unfinished", wrong).replace("_", " ")
        return [number, *(record.get(key, record["length"]) for key in keys), outcome]

    rows = (row(*numbered) for numbered in enumerate(records, fields.get("first_message", 0)))
    return columns([["message", *keys, ""], *rows], left=keys.index("length") + 1)
