"""The pytest fixture `ejslink_link`.

pytest imports this in every run where ejslink is installed. So the rest is imported on first use,
and nothing here needs a recent pytest.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from ejslink.live.fixture import TestedLink

# The links of each running test, by the id of its item.
_links: dict[int, list[TestedLink]] = {}


@pytest.fixture
def ejslink_link(request: pytest.FixtureRequest) -> Iterator[Callable[..., Any]]:
    """Opens a live link with the arguments of `ejslink.open_link`, and closes it after the test.

    In an async test, the link's calls are coroutines. A failed test shows the link's seed, its last
    packets and its last frames.
    """
    from ejslink.api.live import open_link
    from ejslink.live.fixture import TestedLink

    is_async = inspect.iscoroutinefunction(getattr(request.node, "function", None))
    links = _links[id(request.node)] = []

    def open_for_test(*arguments: Any, **keywords: Any) -> Any:
        links.append(TestedLink(open_link(*arguments, **keywords), held))
        return links[-1].for_test(is_async)

    with ExitStack() as held:
        held.callback(_links.pop, id(request.node))
        yield open_for_test


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    outcome = yield
    if (links := _links.get(id(item))) and (report := outcome.get_result()).failed:
        for number, link in enumerate(links, 1):
            title = f"ejslink link {number}" if len(links) > 1 else "ejslink link"
            # Unlike `report.sections`, this is shown whatever --show-capture says.
            if hasattr(report.longrepr, "addsection"):
                report.longrepr.addsection(title, link.report())
            else:
                report.sections.append((title, link.report()))
