"""The cache never gives stale code. A damaged or unwritable one costs a compilation at most."""

import ast
import errno
import fcntl
import importlib.util
import os
import shutil
import time
from pathlib import Path

import numba
import pytest

from ejscode.kernels import cache
from tests.ejscode.kernels.tiny import forget_files

EVERYTHING = {"pick", "triple", "total"}


def refusing(number):
    def refuse(*_, **__):
        raise OSError(number, "refused by the test")

    return refuse


def test_a_damaged_file_is_rebuilt(tiny):
    assert [tiny.compiled(), tiny.compiled()] == [EVERYTHING, set()]
    (stored,) = tiny.cache.rglob("*.total-*.bin")
    whole = stored.read_bytes()
    for damaged in (b"", whole[:2000] + bytes([whole[2000] ^ 1]) + whole[2001:]):
        stored.write_bytes(damaged)
        assert [tiny.compiled(), tiny.compiled()] == [{"total"}, set()]


def test_only_kernels_that_nobody_has_used_for_long_are_pruned(tiny):
    tiny.compiled()
    folder, day = cache.cache_folder(), 24 * 3600
    # The days since each file was read and written.
    ages = dict.fromkeys((path.name for path in folder.glob("*.bin")), (400, 400))
    ages |= {"a.recent-1-2-3.bin": (80, 80), "a.read-1-2-3.bin": (1, 400), "notes": (400, 400)}
    unused = {f"a.old-1-2-3.{ending}": (100, 100) for ending in ("bin", "lock", "0f.partial")}
    for name, days in (ages | unused).items():
        (folder / name).touch()
        os.utime(folder / name, tuple(time.time() - count * day for count in days))
    assert tiny.compiled() == set()
    assert all(path.stat().st_mtime > time.time() - day for path in folder.glob("tiny*.bin"))
    cache.write_kernel("a.new-1-2-3.bin", b"code")
    left = {path.name for path in folder.iterdir()}
    assert ages.keys() <= left
    assert not unused.keys() & left


def test_an_edit_is_seen(tiny):
    imported = tiny.fresh()
    tiny.source.write_text(tiny.source.read_text().replace("values[place]", "values[place] + 1"))
    assert [imported.answer(), tiny.fresh().answer()] == [42, 45]


def test_bounds_checks_are_neither_lost_nor_left_behind(tiny, monkeypatch):
    assert tiny.fresh().answer(2) == 27
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, "BOUNDSCHECK", 1)
        with pytest.raises(IndexError):
            tiny.fresh().answer(2)
    assert tiny.fresh().answer(2) == 27


@pytest.mark.parametrize("number", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
@pytest.mark.filterwarnings("ignore:.*flock")
def test_a_file_system_without_locks(tiny, monkeypatch, number):
    monkeypatch.setattr(fcntl, "flock", refusing(number))
    assert [tiny.compiled(), tiny.compiled()] == [EVERYTHING, set()]


def test_a_full_disk_is_reported_and_survived(tiny, monkeypatch, caplog):
    monkeypatch.setattr(Path, "write_bytes", refusing(errno.ENOSPC))
    assert tiny.compiled() == EVERYTHING
    assert caplog.text.count(f"could not be kept in {tiny.cache}") == 1


def test_a_cache_that_became_read_only_is_still_used(tiny, monkeypatch):
    tiny.compiled()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tiny.folder / "other"))
    # Permissions would not stop root.
    usual, refuse = cache.probe_folder, refusing(errno.EROFS)
    monkeypatch.setattr(
        cache,
        "probe_folder",
        lambda folder: (refuse if folder.parent == tiny.cache else usual)(folder),
    )
    assert tiny.compiled() == set()
    assert cache.cache_folder().parent == tiny.folder / "other"


def test_without_a_writable_folder_a_private_one_is_used_and_removed(tiny):
    # Nothing can be made inside a file, even by root.
    (blocked := tiny.folder / "file").touch()
    homes = dict.fromkeys(("EJSLINK_CACHE_DIR", "HOME", "XDG_CACHE_HOME"), str(blocked))
    listing = "from ejscode.kernels import cache; print(*cache.cache_folder().glob('*.bin'))"
    kept, _ = tiny.run(after=listing, TMPDIR=str(tiny.folder), **homes)
    assert kept.count(str(tiny.folder / "ejslink-kernels-")) == 2
    assert not list(tiny.folder.glob("ejslink-kernels-*"))


def imported_by(source):
    """By Python's own parser and finder, which the cache spares itself."""
    for node in ast.walk(ast.parse(source.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"the cache does not follow the relative import in {source}"
            names = [node.module]
            if importlib.util.find_spec(node.module).submodule_search_locations:
                names += [f"{node.module}.{alias.name}" for alias in node.names]
        for name in names:
            if name.startswith("ejscode.") and (spec := importlib.util.find_spec(name)):
                yield Path(spec.origin)


def test_the_key_covers_every_import_of_every_kernel():
    sources = [path for path in cache.PACKAGE.rglob("*.py") if b".jit import" in path.read_bytes()]
    assert len(sources) > 20
    for source in sources:
        covered = cache.sources_of(source)
        assert set(imported_by(source)) <= covered
        assert all(cache.sources_of(path) <= covered for path in covered)


def test_an_edit_recompiles_only_what_imports_it(tmp_path, monkeypatch, request):
    request.addfinalizer(forget_files)
    package = tmp_path / "ejscode"
    shutil.copytree(cache.PACKAGE, package, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(cache, "PACKAGE", package)
    loop, scheme = package / "kernels/simulation.py", next(package.glob("schemes/**/sed.py"))

    def changed_by(edited):
        before = {path: cache.source_hash(path) for path in (loop, scheme)}
        edited.write_bytes(edited.read_bytes() + b"\n")
        forget_files()
        return {path for path in before if cache.source_hash(path) != before[path]}

    assert changed_by(scheme) == {scheme}
    assert changed_by(loop) == {loop}
    assert changed_by(package / "support/system.py") == set()
    assert changed_by(package / "kernels/jit.py") == {loop, scheme}
    assert changed_by(package / "kernels/arithmetic.py") == {loop, scheme}
