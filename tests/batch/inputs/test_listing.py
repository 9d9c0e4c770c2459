import io

import pytest

from heq.batch.inputs import listing
from heq.errors import UsageError
from tests.pictures import run

NAMES = ["in/a b.png", "in/é日本.png"]


def listed_paths(data, null):
    return list(listing.listed_paths(io.BytesIO(data), null))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_lists_saved_anywhere(encoding, newline):
    text = newline.join(["", NAMES[0], "", "  ", NAMES[1], ""])
    assert listed_paths(text.encode(encoding), null=False) == NAMES


def test_nul_separated_names_may_hold_anything():
    assert listed_paths(b"a\nb.png\0 c\r.png\0\xff.png\0", null=True) == [
        "a\nb.png",
        " c\r.png",
        "\udcff.png",
    ]


def test_what_windows_adds_is_dropped_only_if_that_finds_the_file(folder):
    (folder / "in/é.png").touch()
    lines = b'"in\\a.png"\r\nin/b.jpg  \r\nin\\\xe9.png\r\nin\\gone.png'
    assert listed_paths(lines, null=False) == ["in/a.png", "in/b.jpg", "in/é.png", "in\\gone.png"]


@pytest.mark.parametrize(
    ("data", "null"), [(b"in/a.png\0in/b.png\0", False), (b"a.png\nb.png\n", True)]
)
def test_the_wrong_separator_names_the_flag(data, null):
    with pytest.raises(UsageError, match="-0"):
        listed_paths(data, null)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16"])
def test_urls_mean_the_same_keys_in_any_encoding(encoding):
    assert listed_paths('"s3://b/é a.png" \r\n'.encode(encoding), null=False) == ["s3://b/é a.png"]


def test_a_name_that_is_not_utf_8_is_found_by_its_bytes(folder):
    (folder / "in/\udce9.png").touch()
    assert listed_paths(b"in/\xe9.png\n", null=False) == ["in/\udce9.png"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_nul_after_one_letter_is_no_sign_of_utf_16(encoding):
    assert listed_paths("a\0b\0".encode(encoding), null=True) == ["a", "b"]


def test_a_list_that_is_cut_within_a_character_is_a_usage_error(folder):
    (folder / "list").write_bytes("in/a.png".encode("utf-16")[:-1])
    assert "truncated" in run("bbhe", "--files-from", "list", "out", code=2).errors


def test_a_long_list_is_read_across_its_blocks():
    names = [f"s3://b/日本/{number}.png" for number in range(9000)]
    assert listed_paths("\r\n".join(names).encode(), null=False) == names


@pytest.mark.parametrize("size", [9000, 8_000_000])
@pytest.mark.parametrize(
    ("end", "encoding", "flags"),
    [("\n", "utf-8", []), ("\0", "utf-8", ["-0", "--json"]), ("\r\n", "utf-16", ["--json"])],
)
def test_an_entry_too_long_for_a_path_is_not_repeated(folder, size, end, encoding, flags):
    (folder / "list").write_bytes(f"in/a.png{end}{'x' * size}{end}".encode(encoding))
    done = run("bbhe", "--files-from", "list", "out", *flags, code=2)
    assert "8,192 characters" in done.errors
    assert len(done.stdout + done.stderr) < 200
