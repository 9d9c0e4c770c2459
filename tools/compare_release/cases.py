"""The cases, one a line: the arguments of heq, or a Python call. " && " joins steps."""

import shlex
from pathlib import Path

# Each of these runs on every depth and kind of TIFF.
_METHODS = """
equalize
bbhe
dsihe
rsihe
mmbebhe
bhepl
atce
agcwd
stretch
match --target rayleigh
clahe --tiles 3x2
local --window 9
median
auto
apply --curve in/curve.csv
equalize --exact --space rgb
bbhe --space hsv --range 2%:97% --per-frame
dsihe --space lab --keep-mean --strength 0.6
agcwd --keep-saturation --median 3 --depth 8
stretch --function asinh --space gray --range full
atce --bands 3,2,1
bhepl --nodata 0 --inset 10%
equalize --mask in/mask.png
clahe --tiles 2x2x2 --mask in/mask.png --keep-outside --wrap
local --window 8 --blocks --nodata 0
match --reference in/samples/good.jpg
match --rolling 3
match --to-first
"""
_OTHERS = """
equalize in/large.tif out && clahe in/large.tif tiled --depth 8
equalize in/formats in/broken.png out --json
clahe in/formats out --format tif --json
auto in/samples out --format png --json
auto in/samples/dark.jpg out.png --mend dark,cast,shading --json
bhepl in/set out --joint --json
match in/set out --to-first --json
equalize in/gdal out --joint --calibrated --range -500:2000
equalize in/dicom out --joint
stretch in/dicom out --range window
match in/dicom in/gdal out --rolling 3 --calibrated
bhepl in/tiff out && apply out back --invert --json
bbhe in/set out && apply in/set again --curve out/0.tif.hist.csv
hist in/tiff in/formats out --json
hist in/gdal in/dicom out --calibrated --bins 10 --json
compare in/set out --methods bbhe,clahe:tiles=2 --save-images --require ssim>0.9 --json
clahe in/set out && compare in/set report --results out --json
equalize in/set out && bbhe in/set out --json && bbhe in/set out --skip-existing --json
equalize in/set out --dry-run --json
equalize in/set out --strength 2
heq.equalize(Image.open('in/formats/palette.png'))
heq.clahe(imread('in/tiff/stack.tif'), tiles=(2, 2, 2))
heq.match(imread('in/set/0.tif'), reference=imread('in/set/1.tif'), mask='in/mask.png')
heq.auto(Image.open('in/samples/dark.jpg'))
heq.fit('bhepl', [imread('in/set/0.tif'), imread('in/set/1.tif')])(imread('in/set/2.tif'))
heq.histogram(imread('in/tiff/nan.tif'), bins=7)
heq.measure(heq.bbhe(imread('in/set/0.tif')), imread('in/set/0.tif'))
heq.equalize(imread('in/set/0.tif'), space='xyz')
"""
# As TIFF, since Pillow does not decode every format that heq writes, nor deep colour in full.
_CORPUS = """
equalize {} out --format tif --json
auto {} out --format tif --json
hist {} --json
"""


def table(corpora: list[Path]) -> list[str]:
    methods = [f"{method} in/tiff out --json" for method in _METHODS.strip().splitlines()]
    real = [_CORPUS.replace("{}", shlex.quote(str(folder))) for folder in corpora]
    return [case for text in (*real, _OTHERS, *methods) for case in text.strip().splitlines()]
