import io

import numpy as np
import pytest
from PIL import Image

from tests.formats.made import heic, noise, scene
from tests.pictures import run

pillow_heif = pytest.importorskip("pillow_heif")


def lossless(**options):
    out = io.BytesIO()
    pillow_heif.from_pillow(Image.fromarray(scene())).save(out, quality=-1, **options)
    return out.getvalue()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lossless, "lossless"),
        (lambda: lossless(chroma=444, matrix_coefficients=0), "lossless"),
        (lambda: heic(np.dstack([scene(), noise(48, 64)])), "transparent"),
    ],
)
def test_a_heic_that_jpeg_would_spoil_needs_a_format(here, make, cause):
    (here / "a.heic").write_bytes(make())
    for output in "out", "-":
        errors = run("equalize", "a.heic", output, code=1).errors
        assert cause in errors
        assert "--format png" in errors
    assert not (here / "out/a.jpg").exists()
    run("equalize", "a.heic", "out", "--format", "jpg")
    run("equalize", "a.heic", "named.jpg")
    with Image.open("out/a.jpg") as first, Image.open("named.jpg") as second:
        assert first.format == second.format == "JPEG"


def test_a_heic_of_ten_bits_or_with_opaque_alpha_becomes_jpeg(here):
    deep = scene().astype(np.uint16) * 257
    pillow_heif.from_bytes("RGB;16", (64, 48), deep.tobytes()).save("deep.heic", quality=100)
    (here / "opaque.heic").write_bytes(heic(np.dstack([scene(), np.full((48, 64), 255, "u1")])))
    run("equalize", "deep.heic", "opaque.heic", "out")
    with Image.open("out/deep.jpg") as deep, Image.open("out/opaque.jpg") as opaque:
        assert deep.size == opaque.size == (64, 48)
