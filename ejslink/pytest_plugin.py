"""The pytest fixture `ejslink_link`.

pytest imports this in every run where ejslink is installed, so the rest is imported on first use.
"""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ejslink.live.link import Frames

SHOWN_FRAMES = 12
_REPORTS = pytest.StashKey[list[Callable[[], str]]]()


@pytest.fixture
def ejslink_link(request: pytest.FixtureRequest) -> Iterator[Callable[..., Any]]:
    """Opens a live link with the arguments of `ejslink.open_link`, and closes it after the test.

    In an async test, the link's calls are coroutines. A failed test shows the link's seed and its
    last frames.
    """
    import asyncio

    from ejslink.api.live import open_link
    from ejslink.live.link import Link

    reports = request.node.stash.setdefault(_REPORTS, [])

    def open_for_test(*arguments: Any, **keywords: Any) -> Link:
        link = opened.enter_context(open_link(*arguments, **keywords))
        frames = opened.enter_context(link.frames(SHOWN_FRAMES))
        reports.append(lambda: _report(link.seed, frames))
        try:
            asyncio.get_running_loop()
        except RuntimeError:
            return link
        return link.for_async()

    with ExitStack() as opened:
        yield open_for_test
        reports.clear()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    if report.failed:
        reports = item.stash.get(_REPORTS, [])
        for number, describe in enumerate(reports, 1):
            title = f"ejslink link {number}" if len(reports) > 1 else "ejslink link"
            # Unlike `report.sections`, this is shown whatever --show-capture says.
            if hasattr(report.longrepr, "addsection"):
                report.longrepr.addsection(title, describe())
            else:
                report.sections.append((title, describe()))


def _report(seed: int, frames: "Frames") -> str:
    frames.__exit__()
    lines = [str(frame) for frame in frames]
    heading = f"The last {len(lines)} frames:" if lines else "No frame passed after the handshake."
    return "\n".join([f"Give seed={seed} to repeat this link's noise.", heading, *lines])
