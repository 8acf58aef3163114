import errno
import os

import pytest

from newtonmodel.files import FileError
from newtonmodel.files.atomic import check_output, write_atomically


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path, monkeypatch):
    def fill_the_disk(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    target = tmp_path / "answer.json"
    target.write_text("old")
    monkeypatch.setattr(os, "fsync", fill_the_disk)
    with pytest.raises(FileError, match=r"answer\.json: can't be written: No space"):
        write_atomically(target, b"new")
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {"answer.json": "old"}


@pytest.mark.skipif(os.name != "posix", reason="needs symbolic links and permission bits")
def test_a_link_and_the_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(mode=0o600)
    link.symlink_to(target)
    write_atomically(link, b"new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o600)


def test_an_input_is_recognised_under_another_name(tmp_path):
    (tmp_path / "input").touch()
    os.link(tmp_path / "input", tmp_path / "alias")
    with pytest.raises(FileError, match="would overwrite"):
        check_output(tmp_path / "alias", keep=[tmp_path / "input"])
