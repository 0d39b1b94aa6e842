"""Writing a file that another program holds open, and one that cannot be written."""

import errno
import os
from pathlib import Path

import pytest

from jaxmoea.files.storage import write_atomically


@pytest.fixture
def held(tmp_path, monkeypatch):
    """A file that refuses to be replaced so many times, as on Windows while it is read."""

    def hold(times):
        refusals, replace = iter(range(times)), Path.replace

        def refusing(draft, path):
            if next(refusals, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied")
            return replace(draft, path)

        monkeypatch.setattr(Path, "replace", refusing)
        monkeypatch.setattr("time.sleep", lambda _: None)
        (tmp_path / "a.csv").write_text("old")
        return tmp_path / "a.csv"

    return hold


def test_a_reader_that_lets_go_is_waited_for(held):
    write_atomically(path := held(4), b"new")
    assert path.read_text() == "new" and [*path.parent.iterdir()] == [path]


def test_a_reader_that_holds_on_is_named(held):
    with pytest.raises(PermissionError, match="another program has the file open") as caught:
        write_atomically(path := held(10**6), b"new")
    assert "space" not in caught.value.strerror
    assert path.read_text() == "old" and [*path.parent.iterdir()] == [path]


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EACCES])
def test_only_a_full_disk_is_blamed_on_space(tmp_path, monkeypatch, code):
    def fail(_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match=os.strerror(code)) as caught:
        write_atomically(tmp_path / "a.csv", b"new")
    assert ("free some space" in str(caught.value)) == (code in (errno.ENOSPC, errno.EDQUOT))
    assert "another program" not in str(caught.value)
