"""Run the named parts, or all, and print each figure beside its target."""

import os
import platform
import sys

from benchmarks import (
    adaptive,
    blocks,
    compiling,
    delay,
    link,
    live,
    overlap,
    page,
    proxy,
    release,
    research,
    resources,
    schemes,
    simulator,
)

PARTS = {
    "simulator": simulator.measure,
    "schemes": schemes.measure,
    "lengths": schemes.measure_lengths,
    "blocks": blocks.measure,
    "adaptive": adaptive.measure_costs,
    "adaptive-speed": adaptive.measure_speed,
    "research": research.measure,
    "delay": delay.measure,
    "live": live.measure,
    "overlap": overlap.measure,
    "proxy": proxy.measure,
    "proxy-memory": proxy.measure_memory,
    "page": page.measure,
    "release": release.measure,
    "compiling": compiling.measure,
    "memory": resources.measure_memory,
    "link": link.measure,
    "start": resources.measure_start,
    "sweep": resources.measure_sweep,
}

if unknown := set(sys.argv[1:]) - set(PARTS):
    print(f"error: no part is called {unknown.pop()}. Use {', '.join(PARTS)}.", file=sys.stderr)
    sys.exit(2)
print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or PARTS:
    print(f"\n{name}")
    for figure in PARTS[name]():
        print(f"  {figure}", flush=True)
