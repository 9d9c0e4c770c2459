import pytest

from heq.formats import catalogue
from heq.formats.catalogue import HEAD_BYTES, WRITABLE_EXTENSIONS, by_extension, sniff
from heq.formats.codec import decode
from tests.formats.made import EVERY_KIND


@pytest.mark.parametrize("name", ["jpg", ".JPG", "a.b.Jpeg", "in/x.mpo"])
def test_extensions_match_in_any_case_and_form(name):
    assert by_extension(name) is catalogue.JPEG


@pytest.mark.parametrize("name", ["", "notes.txt", "a.jpg.hist.csv"])
def test_other_names_are_no_format(name):
    assert by_extension(name) is None


def test_formats_that_are_only_read_name_a_writable_extension():
    assert (catalogue.HEIF.extension, catalogue.DICOM.extension) == ("jpg", "png")
    assert {"heic", "dcm"}.isdisjoint(WRITABLE_EXTENSIONS)


@pytest.mark.parametrize("kind", EVERY_KIND)
def test_the_head_of_a_file_is_enough_to_name_its_format(kind):
    data = EVERY_KIND[kind]()
    assert sniff(data[:HEAD_BYTES]) is decode(data).format


@pytest.mark.parametrize(
    "head", [b"", b"BMW service history, 2019", b"P1 is a priority", bytes(200)]
)
def test_other_content_is_no_format(head):
    assert sniff(head) is None
