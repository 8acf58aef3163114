import bz2
import gzip
import lzma
import pickle
import re
from functools import partial
from pathlib import Path
from unittest.mock import Mock

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from newtonmodel.files import FileError, read_model, source
from tests.files.samples import CIRCLE_NL, WORKSHOP_LP, WORKSHOP_MPS, describe

SAVED_AS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: ("\ufeff" + text).encode("utf-16-be"),
    "UTF-16 from Windows": lambda text: ("\ufeff" + text.replace("\n", "\r\n")).encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "DOS end of file": lambda text: text + "\x1a",
    "tabs": lambda text: re.sub(" +", "\t", text),
    "blank lines": lambda text: "\n" + text.replace("\n", "\n \n"),
    "trailing blanks": lambda text: text.replace("\n", "  \n"),
    "indented": lambda text: "  " + text.replace("\n", "\n  "),
    "not indented": lambda text: re.sub("\n +", "\n", text),
}
PACKERS = {".gz": gzip.compress, ".bz2": bz2.compress, ".xz": lzma.compress}
all_formats = pytest.mark.parametrize(
    ("name", "text"), [("a.mps", WORKSHOP_MPS), ("a.nl", CIRCLE_NL), ("a.lp", WORKSHOP_LP)], ids=["mps", "nl", "lp"]
)


@all_formats
@pytest.mark.parametrize("form", SAVED_AS)
def test_the_way_a_file_is_saved_does_not_change_the_model(read, name, text, form):
    assert describe(read(name, SAVED_AS[form](text))) == describe(read(name, text))


@all_formats
@pytest.mark.parametrize("suffix", PACKERS)
def test_a_file_is_unpacked_by_its_extension_in_either_case(read, name, text, suffix):
    for packed in (name + suffix, (name + suffix).upper()):
        assert describe(read(packed, PACKERS[suffix](text.encode()))) == describe(read(name, text))


@pytest.mark.parametrize("name", ["a", "a.mps.txt", "a.gz", "a.mps.gz.gz"])
def test_a_name_that_tells_no_format_is_refused(read, name):
    with pytest.raises(FileError, match=r"no supported format\. The name must end in \.lp"):
        read(name, gzip.compress(WORKSHOP_MPS.encode()) if name.endswith(".gz") else WORKSHOP_MPS)


@pytest.mark.parametrize(("name", "text"), [("a.mps", WORKSHOP_MPS), ("a.nl", CIRCLE_NL)], ids=["mps", "nl"])
def test_fortran_exponents(read, name, text):
    fortran = re.sub(r"(\d\.\d)\b", r"\1D0", text).replace("e+01", "d+01")
    assert describe(read(name, fortran)) == describe(read(name, text))


def test_a_file_is_never_run_for_looking_like_python(read):
    with pytest.raises(FileError, match="no supported format"):
        read("model.txt", "raise KeyboardInterrupt")


def test_a_legacy_code_page_is_read_with_a_warning(read, caplog):
    model = read("a.mps", WORKSHOP_MPS.replace("chairs", "sièges").encode("cp1252"))
    assert list(model.x) == ["sièges", "tables"]
    assert "Windows-1252" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
@settings(derandomize=True, database=None, deadline=None, max_examples=200)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\x1a\ufeff"), max_size=12))
@example("x\ny\n")
@example("é")
@example("Ã©\n")
@example("+/v8 x")  # the signature of UTF-7
@example("# coding: cp1252\néü½")
def test_short_unicode_text_is_never_misread(encoding, text):
    assert source.decode(Path("a.col"), text.encode(encoding)) == text


@pytest.mark.parametrize("text", ["é", "é\n", "x\nñ\n", "Öl\nMaß\n", "coût_€\n", "œuf\nŠkoda\n", "m²\n½°\n"])
def test_short_windows_text_is_read(text):
    assert source.decode(Path("a.col"), text.encode("cp1252")) == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_one_accent_at_the_end_of_a_huge_file_is_read(encoding):
    text = "x + y\n" * 2**21 + "€ é\n"  # the library takes short cuts from 10 MB on
    decoded = source.decode(Path("a.lp"), text.encode(encoding))
    assert (len(decoded), decoded[-4:]) == (len(text), "€ é\n")


def test_a_comment_in_another_code_page_does_no_harm(read):
    assert describe(read("a.lp", f"\\ Stühle\n{WORKSHOP_LP}".encode("cp850"))) == describe(read("a.lp", WORKSHOP_LP))


def test_lines_are_the_same_across_chunks(monkeypatch):
    monkeypatch.setattr(source, "_CHUNK_CHARACTERS", 7)
    assert list(source.lines_of(WORKSHOP_MPS)) == WORKSHOP_MPS.splitlines()


@pytest.mark.parametrize(("suffix", "pack"), [("", bytes), *PACKERS.items()])
def test_a_file_past_the_size_limit_is_refused(read, monkeypatch, suffix, pack):
    monkeypatch.setattr(source, "MAX_UNPACKED_BYTES", 2**20)
    with pytest.raises(FileError, match="more than 1 MiB unpacked"):
        read("a.mps" + suffix, pack(b" " * (2**20 + 1)))


@pytest.mark.parametrize(("suffix", "pack"), [(".gz", gzip.compress), (".xz", partial(lzma.compress, preset=0))])
def test_a_small_file_may_not_unpack_to_a_huge_one(read, monkeypatch, suffix, pack):
    monkeypatch.setattr(source, "SMALL_FILE_BYTES", 2**16)
    with pytest.raises(FileError, match="more than 200 times its size"):
        read("a.mps" + suffix, pack(b"ROWS\n" * 2**17))
    columns = "".join(f" x{place} cost 1\n" for place in range(2**13))
    assert len(read("a.mps" + suffix, pack(f"ROWS\n N cost\nCOLUMNS\n{columns}ENDATA\n".encode())).x) == 2**13


@all_formats
@pytest.mark.parametrize("filler", ["", " \t", "comment"])
def test_padding_is_refused_where_it_passes_the_limit(read, monkeypatch, name, text, filler):
    monkeypatch.setattr(source, "MAX_IDLE_LINES", 100)
    line = filler.replace("comment", {"a.mps": "* note", "a.nl": "# note", "a.lp": "\\ note"}[name]) + "\n"
    assert describe(read(name, text.replace("\n", "\n" + 3 * line))) == describe(read(name, text))
    with pytest.raises(FileError, match="line 101: it is padded with more than 100 blank lines"):
        read(name, 1000 * line + text)


@pytest.mark.parametrize("name", ["a.mps", "a.nl"])
def test_one_enormous_line_is_refused(read, name):
    with pytest.raises(FileError, match="line 1: the line has more than 65536 characters"):
        read(name, "g " * 2**16)


def test_a_lack_of_memory_is_a_refusal(read, monkeypatch):
    monkeypatch.setattr("newtonmodel.files.components.add_variables", Mock(side_effect=MemoryError))
    with pytest.raises(FileError, match="not enough memory"):
        read("a.mps", WORKSHOP_MPS)


@pytest.mark.parametrize("suffix", PACKERS)
def test_a_file_that_does_not_unpack_is_named(read, suffix):
    plain = WORKSHOP_MPS.encode()
    for content in (plain, PACKERS[suffix](plain)[:-9]):
        with pytest.raises(FileError, match=f"damaged, cut off, or not really a {suffix} file"):
            read("a.mps" + suffix, content)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(WORKSHOP_MPS.encode()), "If it is compressed, end its name in .gz"),
        (WORKSHOP_MPS.encode("utf-16")[:-1], "binary data.*save it as UTF-8"),
        (WORKSHOP_MPS.encode("utf-16-le"), "binary data.*save it as UTF-8"),
        (b"NAME\nROWS\n\0\0", "line 3: there is binary data"),
        (b"", "empty"),
    ],
    ids=["gzip", "cut utf-16", "utf-16 without a mark", "binary", "empty"],
)
def test_damage_is_named(read, content, cause):
    with pytest.raises(FileError, match=rf"a\.mps.*{cause}"):
        read("a.mps", content)


@pytest.mark.parametrize("name", ["missing.mps", ".", "a\0.mps"])
def test_a_path_that_is_no_file_is_named(tmp_path, name):
    with pytest.raises(FileError, match="can't be read") as caught:
        read_model(tmp_path / name)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)
