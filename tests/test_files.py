"""Reading text in chunks, and writing files whole or not at all."""

import errno
import gzip
import os
import pickle
import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from xebnb.support import files
from xebnb.support.errors import InputError
from xebnb.support.files import check_writable, parse_json, read_line_chunks, read_text, write_atomically

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs links, pipes and permission bits")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32"])
def test_chunks_may_end_within_a_character_or_a_line_end(tmp_path, monkeypatch, encoding, newline):
    text, path = 40 * "0110 163 # θ ≈ π/2\n" + "1111", tmp_path / "shots.txt"
    path.write_bytes(text.replace("\n", newline).encode(encoding))
    monkeypatch.setattr(files, "_CHUNK_BYTES", 17)
    *whole_lines, last = read_line_chunks(path)
    assert read_text(path) == (b"".join(whole_lines) + last).decode() == text
    assert all(chunk.endswith(b"\n") for chunk in whole_lines)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \r\n", "the file is empty"),
        (gzip.compress(b"01\n", mtime=0)[:-3], "compressed with gzip, but is cut off"),
        (gzip.compress(b"", mtime=0), "the file is empty"),
        (b"0101\n0110\n" + bytes(100), "binary or damaged"),
        (b"01" * 2**20, "are the line ends missing"),
    ],
    ids=["empty", "blank", "cut gzip", "empty gzip", "zeros", "one line"],
)
def test_what_is_not_lines_of_text_is_refused(tmp_path, content, cause):
    (path := tmp_path / "input").write_bytes(content)
    with pytest.raises(InputError, match=cause) as caught:
        list(read_line_chunks(path))
    assert caught.value.path == str(path)


@pytest.mark.parametrize("chunk_bytes", [16, 1 << 20])
@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (("0110\r\n" * 20 + "# 25 µs\r\n0110").encode("latin-1"), 21, "not valid UTF-8 at the byte 0xb5"),
        (("0110\n" * 20 + "# θ").encode()[:-1], 21, "not valid UTF-8"),
        (("0110\n" * 20).encode("utf-16") + b"\x00\xdc0\x00", 21, "not valid UTF-16"),
        (("0110\n" * 20).encode("utf-16-le"), 1, "UTF-16 without its byte-order mark"),
    ],
    ids=["Latin-1", "cut in a character", "broken UTF-16", "no mark"],
)
def test_another_encoding_is_refused_at_its_line(tmp_path, monkeypatch, chunk_bytes, content, line, cause):
    (path := tmp_path / "input").write_bytes(content)
    monkeypatch.setattr(files, "_CHUNK_BYTES", chunk_bytes)
    with pytest.raises(InputError, match=cause) as caught:
        read_text(path)
    assert (caught.value.path, caught.value.line) == (str(path), line)


def test_an_error_survives_the_trip_between_processes():
    error = pickle.loads(pickle.dumps(InputError("no good", "a.txt", 3)))
    assert (str(error), error.cause, error.path, error.line) == ("a.txt, line 3: no good", "no good", "a.txt", 3)


@pytest.mark.parametrize(
    ("failure", "raised"), [(KeyboardInterrupt(), KeyboardInterrupt), (OSError(errno.ENOSPC, "disk full"), InputError)]
)
def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, failure, raised):
    (path := tmp_path / "out.txt").write_text("old")
    with pytest.raises(raised), write_atomically(path) as file:
        file.write(b"new")
        raise failure
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(("name", "cause"), [("", "a directory"), ("absent/out.txt", "its folder does not exist")])
def test_a_bad_target_is_found_beforehand(tmp_path, name, cause):
    with pytest.raises(InputError, match=cause):
        check_writable(tmp_path / name)
    assert not list(tmp_path.iterdir())


@posix_only
def test_a_link_and_the_permissions_survive_a_write(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.touch(0o600)
    link.symlink_to(target)
    with write_atomically(link) as file:
        file.write(b"new")
    assert link.is_symlink() and target.read_text() == "new" and stat.S_IMODE(target.stat().st_mode) == 0o600


@posix_only
def test_a_pipe_is_read_and_written_in_place(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    with ThreadPoolExecutor(1) as pool:
        text = pool.submit(read_text, pipe)
        with write_atomically(pipe) as file:
            file.write(b"01\r\n")
    assert text.result() == "01\n" and pipe.is_fifo()


def test_gzip_is_unpacked_in_all_its_members_up_to_a_limit(tmp_path, monkeypatch):
    (path := tmp_path / "input").write_bytes(2 * gzip.compress(b"0\n" * 100_000))
    assert read_text(path) == "0\n" * 200_000
    monkeypatch.setattr(files, "_FREE_EXPANSION_BYTES", 1000)
    with pytest.raises(InputError, match="over 100 times its size"):
        read_text(path)
    path.write_bytes(gzip.compress(text := bytes(range(65, 91)) + str(7**5000).encode()))
    assert read_text(path) == text.decode()


@pytest.mark.parametrize(
    ("text", "line", "cause"),
    [
        ('{"a": {"b": 1},\n"c": {"b": "\\"b\\": ["},\n"\\u0061": 2}', 3, "the key 'a' occurs twice"),
        ("[" * 100_000 + "]" * 100_000, None, "nested too deeply"),
        ('{"a": 1,\n"b" 2}', 2, "not valid: Expecting ':' delimiter at column 5"),
        ('["a",\n"b', 2, "may be cut off"),
        ("[" + "1" * 5000 + "]", None, "thousands of digits"),
    ],
    ids=["repeated", "deep", "syntax", "cut", "long number"],
)
def test_an_error_in_json_names_its_line(text, line, cause):
    with pytest.raises(InputError, match=cause) as caught:
        parse_json(text, "a.json")
    assert (caught.value.path, caught.value.line) == ("a.json", line)
