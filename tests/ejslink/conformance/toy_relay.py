"""A relay written from the protocol page alone, which makes the mistakes that it is told to.

As a program: toy_relay.py BIND CONNECT [FAULT…]. It imports nothing of ours.
"""

import random
import struct
import sys
import threading
import time

import msgpack
import zmq

INPUTS, OUTPUTS = 3, 4
FIELDS = {
    "ready": [int, int, int],
    "inputs": [int, int, bytes, int, int, int],
    "input_blocks": [int, int, bytes, bytes, int, int, int],
    "join": [int],
    "wait": [str, str],
    "close": [int, str, str, int],
    "ping": [],
}
CLOSING_TICKS = 15


class ToyRelay:
    def __init__(self, faults):
        self.has = set(faults).__contains__
        self.epoch, self.round, self.answer, self.epochs = None, -1, None, []
        self.closing, self.ticks_closing, self.last_lap, self.over = None, 0, 0, False
        self.alphabets = INPUTS, OUTPUTS
        self.random = random.Random(1)

    def read(self, data):
        try:
            topic, version, (kind, *fields) = msgpack.unpackb(data)
        except Exception:
            if self.has("crashes on garbage"):
                raise
            return None
        if topic != "ring" or (version != 1 and not self.has("takes any version")):
            return None
        if kind not in FIELDS or (kind == "input_blocks" and self.has("no blocks")):
            return ["ping", "echo", kind] if self.has("echoes unknown kinds") else None
        types = FIELDS[kind]
        most = len(types) + (kind == "ready") if self.has("refuses extra fields") else 99
        if not len(types) <= len(fields) <= most:
            return None
        for wanted, field in zip(types, fields, strict=False):
            if type(field) is float and wanted is int and self.has("takes floats"):
                continue
            if type(field) is not wanted or (wanted is int and field < 0):
                return None
        return [kind, *fields[: len(types) + (kind == "ready")]]

    def receive(self, body):
        kind = body[0]
        if kind == "close":
            return self.on_close(body)
        if self.closing and not self.has("answers while closing"):
            return None
        if kind == "ready":
            return self.on_ready(*body[1:])
        if kind in ("inputs", "input_blocks"):
            return self.on_round(*body)
        if self.has(f"forgets its round on {kind}"):
            self.round = -1
        if kind == "wait":
            return body if self.has("passes wait on") else None
        return None if self.has(f"swallows {kind}") else body

    def enter(self, epoch):
        if epoch != self.epoch:
            kept = 16 - self.has("keeps 15 epochs") + self.has("keeps 17 epochs")
            self.epoch, self.epochs = epoch, [*self.epochs, epoch][-kept:]
            if not self.has("keeps its round in a new epoch"):
                self.round = -1

    def fits(self, *alphabets):
        if self.epoch is None and self.has("adopts alphabets"):
            self.alphabets = alphabets
        return alphabets == self.alphabets or (self.epoch is None and self.has("trusts at first"))

    def refuse(self, kind):
        if self.epoch is None and self.has(f"stays after a first {kind}"):
            return None
        if self.epoch is None or self.has("exits on any other alphabets"):
            self.over = True
            return None if self.has("no wait") else ["wait", "channel", "alphabets"]
        return None

    def on_ready(self, epoch, inputs, outputs, blocks=0):
        if not self.fits(inputs, outputs):
            return self.refuse("ready")
        if self.has("forgets its round on ready"):
            self.round = -1
        self.enter(epoch)
        offer = [blocks if self.has("no blocks") else 2] if blocks else []
        if self.has("swallows ready") or (blocks and self.has("swallows an offer of blocks")):
            return None
        return ["ready", epoch, inputs, outputs, *([2] if self.has("always says 2") else offer)]

    def on_round(self, kind, epoch, number, *fields):
        *packed, inputs, outputs, encoding_ns = fields
        blocks = kind == "input_blocks"

        def has(fault):
            return self.has(fault) or (blocks and self.has(f"blocks: {fault}"))

        if not self.fits(inputs, outputs):
            return self.refuse("round")
        if epoch != self.epoch and has("needs ready"):
            return None
        if self.epoch is None and has("needs a first ready"):
            return None
        if epoch == self.epoch and number == self.round and not has("draws a repeat again"):
            if has("keeps the kinds apart") and blocks != (self.answer[0] == "output_blocks"):
                return None
            return None if has("ignores a repeat") else self.answer
        if epoch == self.epoch and number < self.round and not has("takes a late round"):
            return self.answer if has("answers a late round") else None
        if epoch == self.epoch and number > self.round + 1 and has("cannot skip"):
            return None
        if (noisy := (self.blocks if blocks else self.symbols)(has, *packed)) is None:
            if has("takes the round of bad rows") and len(packed[0]) % 16:
                self.round = number
            return None
        self.enter(epoch)
        self.round = number
        self.answer = [
            "output_blocks" if blocks and not has("answers as outputs") else "outputs",
            epoch % 2**32 if has("cuts epochs to 32 bits") else epoch,
            number + has("answers the wrong round"),
            *noisy,
            0 if has("drops encoding_ns") else encoding_ns,
            0.0 if has("sends a float") else 0,
        ]
        return self.answer

    def lanes(self, has, packed):
        if len(packed) % 16 or not 1 <= len(packed) // 16 <= (512 if has("512 lanes") else 1024):
            return None
        rows = list(struct.iter_unpack("<qii", packed))
        if any(n < -1 or (step < 0 and not has("takes a negative step")) for n, step, _ in rows):
            return None
        return sorted(rows) if has("sorts the rows") else rows

    def noise(self, has, symbols):
        drawn = self.random.choices(range(OUTPUTS + has("draws too high")), k=len(symbols))
        return symbols if has("noiseless") else drawn

    def symbols(self, has, packed):
        if (rows := self.lanes(has, packed)) is None:
            return None
        least = -(2**31) if has("takes a negative symbol") else 0
        if not all(least <= x < INPUTS + has("takes a large symbol") for _, _, x in rows):
            return None
        drawn = self.noise(has, [x for _, _, x in rows])
        idle = None if has("disturbs idle lanes") else -1
        rows = [
            (n, step, x if n == idle else y) for (n, step, x), y in zip(rows, drawn, strict=True)
        ]
        return [b"".join(struct.pack("<qii", *row) for row in rows)]

    def blocks(self, has, packed, symbols):
        if (rows := self.lanes(has, packed)) is None or len(symbols) % 2:
            return None
        sent = struct.unpack(f"<{len(symbols) // 2}H", symbols)
        if not all(0 <= count < (1 if n == -1 else 2**31 - step) for n, step, count in rows):
            return None
        if sum(count for _, _, count in rows) != len(sent) and not has("trusts the counts"):
            return None
        if max(sent, default=0) >= INPUTS + has("takes a large symbol"):
            return None
        drawn = self.noise(has, sent)[: -1 if has("loses a symbol") else None]
        rows = b"".join(struct.pack("<qii", *row) for row in rows)
        return [rows, struct.pack(f"<{len(drawn)}H", *drawn)]

    def on_close(self, body):
        _, epoch, _, _, lap = body
        if lap not in (1, 2) or self.has("ignores close"):
            return None
        if epoch not in self.epochs and not self.has("takes any close"):
            return None
        self.closing, self.last_lap = self.closing or body, lap
        self.over = lap == 2 and not self.has("waits for its timer") and not self.has("stays")
        return None if lap == 2 and self.has("swallows lap 2") else body

    def tick(self):
        if self.closing is None:
            suspect = "nobody" if self.has("suspects nobody") else "transmitter"
            return None if self.has("no wait") else ["wait", suspect, "silent"]
        self.ticks_closing += 1
        stays = self.has("stays") if self.last_lap == 2 else self.has("has no timer")
        self.over = self.ticks_closing >= CLOSING_TICKS and not stays
        if self.ticks_closing > CLOSING_TICKS:
            time.sleep(0.05)
        return None if self.has("does not repeat close") else self.closing


def serve(bind, connect, faults, stop):
    relay = ToyRelay(faults)
    with zmq.Context() as context, context.socket(zmq.PUB) as out, context.socket(zmq.SUB) as sub:
        out.linger, sub.linger = 1000, 0
        out.bind(bind)
        sub.subscribe(bytes.fromhex("93a472696e67"))
        sub.connect(connect)
        deadline = time.monotonic() + 200
        while not relay.over and not stop.is_set() and time.monotonic() < deadline:
            # Lap 2 has a whole second to come. The rest of the closing is hurried.
            hurried = relay.ticks_closing or relay.last_lap == 2
            sub.rcvtimeo = 2 if hurried else 1000 if relay.closing else 100
            try:
                body = relay.read(sub.recv())
                reply = body and relay.receive(body)
            except zmq.Again:
                reply = relay.tick()
            if reply:
                out.send(msgpack.packb(["ring", 1, reply]))


class InThread:
    """The toy relay as the checker's `Running`, without the cost of a process."""

    def __init__(self, faults, bind, connect):
        self._stop, self._error = threading.Event(), ""
        self._thread = threading.Thread(target=self._run, args=(bind, connect, faults), daemon=True)
        self._thread.start()

    def _run(self, *arguments):
        try:
            serve(*arguments, self._stop)
        except Exception as error:
            self._error = repr(error)

    def ending(self):
        return None if self._thread.is_alive() else f"exited with status {int(bool(self._error))}"

    def printed(self):
        return self._error

    def stop(self):
        self._stop.set()
        self._thread.join(60)


if __name__ == "__main__":
    serve(sys.argv[1], sys.argv[2], sys.argv[3:], threading.Event())
