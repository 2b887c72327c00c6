import sys

import pytest

from tests.served import serving

MARKUP = "<img src=x>"


@pytest.fixture(scope="session")
def shared_server(compiled_link, tmp_path_factory):
    """The beginner's link, with a recording that flips every fourth bit, and a mock browser."""
    folder = tmp_path_factory.mktemp("web")
    (folder / f"{MARKUP}.txt").write_text("0001" * 100)
    (folder / "browser").write_text(
        f"#!{sys.executable}\nimport sys\nopen('opened', 'w').write(sys.argv[1])\n"
    )
    (folder / "browser").chmod(0o700)
    noise = f"quarter=recording:{MARKUP}.txt"
    with serving(folder, "--noise", noise, env={"BROWSER": str(folder / "browser")}) as served:
        served.folder = folder
        yield served


@pytest.fixture
def server(shared_server):
    yield shared_server
    shared_server.calm()
