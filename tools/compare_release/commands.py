"""The table of commands. The folders of `in` are written by `inputs`.

A case is one line of arguments, or several commands joined by " && " that share their folder.
An indented line continues the one before. Unless it says otherwise, a command runs with one worker,
which fixes the order of its messages.
"""

import random
import re
from collections.abc import Iterable, Iterator, Sequence

from tools.compare_release.case import Case, Step

_GLOBAL = ("equalize", "bbhe", "dsihe", "rsihe", "mmbebhe", "bhepl", "atce", "agcwd", "stretch")
METHODS = (*_GLOBAL, "match", "clahe", "local", "median", "auto", "apply")
SPACES = ("ycrcb", "hsv", "lab", "rgb", "gray")

# Every method, with the options that it cannot do without or that suit small images.
_READY = (
    *_GLOBAL,
    "match --target rayleigh",
    "clahe --tiles 3x2",
    "local --window 9",
    "median",
    "auto",
    "apply --curve in/tables/curve.csv",
)
# Of each group, a command takes one at most.
_MODIFIERS = [
    [f"--space {space}" for space in SPACES[1:]],
    ["--range full", "--range 2%:97%", "--range 40:900", "--range auto"],
    ["--median 3"],
    ["--keep-mean"],
    ["--strength 0.4"],
    ["--keep-saturation"],
    ["--nodata 0", "--nodata 0 --nodata 255"],
    ["--mask in/masks/one.png", "--mask in/masks/few --keep-outside"],
    ["--per-frame"],
    ["--depth 8", "--depth 16"],
]

_OPTIONS = """
equalize in/stills in/stacks out --exact
equalize in/few out --exact --per-frame --mask in/masks/one.png --keep-mean --strength 0.7
equalize in/few out --formula textbook --range full
equalize in/few out --formula textbook --exact --space rgb --depth 16
dsihe in/few out --split 100
rsihe in/few out --recursion 4 --split mean
agcwd in/few out --alpha 0.1
local in/stills out --window 8 --blocks
local in/few out --window 37 --mask in/masks/one.png
median in/few out --window 7 --nodata 0 --mask in/masks/one.png --keep-outside
median in/few out --window 17 --depth 8
clahe in/stacks out --tiles 2x2x2
clahe in/stacks in/few/rgb-u1.tif out --tiles 3x2x3 --keep-mean --median 3 --mask in/masks/one.png
clahe in/stacks out --tiles 2x2x2 --space rgb --strength 0.5 --mask in/masks/stack.tif
    --keep-outside
clahe in/stacks out --per-frame --clip-limit 0 --tiles 2
equalize in/stacks out --per-frame --json
bbhe in/stacks out --mask in/masks/stack.tif --keep-outside
bhepl in/stacks out --mask in/masks/stack.tif --per-frame --space gray
stretch in/stacks in/calibrated out --range window
equalize in/stacks out --bands 2
atce in/stills out --bands 3,2,1
clahe in/few out --bands 5,1 --tiles 2
equalize in/few out --mask in/masks/lossy.jpg
clahe in/few out --mask in/masks/empty.png --keep-outside
equalize in/stills out --depth 8 --nodata 0
median in/stills out --depth 16
stretch in/stills out --keep-mean --strength 0.6
equalize in/stills out --space gray --mask in/masks/one.png --keep-outside
equalize in/formats in/odd out --json
clahe in/formats in/odd out --strip --space lab
auto in/formats in/odd out --format png --json
equalize in/formats out --mask in/masks/one.png --keep-outside --format tif --compression zstd
equalize in/few in/formats out --format jpg --quality 80 --subsampling 444
bbhe in/few in/stacks out --format png
bbhe in/few out --format webp --depth 8
bbhe in/few out --format gif
equalize in/samples out --space ycrcb
clahe in/samples in/recipes out --keep-saturation --no-csv
"""
_CALIBRATED = """
equalize in/calibrated out
bhepl in/calibrated out --calibrated --json
stretch in/calibrated out --calibrated --range -100:150 --nodata -20
dsihe in/calibrated out --calibrated --split 40 --per-frame
clahe in/calibrated out --calibrated --range window --tiles 2
median in/calibrated out --calibrated --nodata 30
auto in/calibrated out --bands 1 --calibrated --json
equalize in/dicom out --joint
stretch in/dicom out --joint --range window
bbhe in/gdal out --joint --calibrated --range 0:150
equalize in/gdal-bands out --joint --bands 3,2,1
equalize in/gdal-floats out --joint
atce in/gdal-colour out --joint
match in/dicom in/gdal out --rolling 3
match in/gdal-bands out --rolling 3 --calibrated
match in/calibrated out --reference in/dicom --calibrated
match in/calibrated out --reference in/gdal-bands/1.tif --calibrated
match in/gdal out --reference in/gdal --joint
stretch in/calibrated out --calibrated --range 1e6:2e6
equalize in/gdal-bands out --calibrated --bands 3,2,1
stretch in/stacks/three-windows.tif out --range window --bands 1,2,3
equalize in/gdal-offsets out --joint --median 3 --keep-mean
"""
_AUTO = """
auto in/faults in/pages in/books out --json
auto in/samples out --json
auto in/faults out --json --mend dark,cast
auto in/faults out --json --mend haze --strength 0.6
auto in/faults out --json --mend bright,shading --keep-mean
auto in/faults out --json --keep-saturation --median 3
auto in/faults out --json --space lab --range 1%:99%
auto in/faults out --json --space rgb --mask in/masks/faults.png --keep-outside
auto in/faults out --json --space gray --per-frame --depth 16
auto in/pages in/books out --json --mend shading
auto in/pages in/books out --json --mend shading --keep-mean --range 1%:99%
auto in/pages out --json --mend shading --joint
auto in/stacks out --json --per-frame
auto in/stacks in/few out --json --mend dark,haze,cast
auto in/stacks out --json --mend shading
auto in/samples/sequence out --json --joint
auto in/sets/rgb-u2 out --json --joint --mend cast,dark
auto in/sets/grey-u2 out --json --joint --space hsv
auto in/sets/rgb-u1 out --joint --per-frame
"""
_SETS = """
equalize in/sets/grey-u1 out --joint --json
bhepl in/sets/rgb-u1 out --joint --keep-mean --keep-saturation
mmbebhe in/sets/grey-u2 out --joint --median 3 --strength 0.5
agcwd in/sets/rgb-u2 out --joint --space lab --mask in/masks/set --keep-outside
rsihe in/sets/grey-f4 out --joint --nodata 0 --depth 8
stretch in/sets/rgb-f8 out --joint --space rgb
match in/sets/rgb-u2 out --joint --reference in/samples/good.jpg --space gray
equalize in/sets/grey-u2 out --joint --shard 1/2
    && equalize in/sets/grey-u2 out --joint --skip-existing
equalize in/sets out --joint
equalize in/stacks/mixed.tif out --joint
stretch in/sets/grey-u1 out --joint --range 300:400
equalize in/odd/empty.png in/odd/text.jpg out --joint
match in/sets out --rolling 3 --json
match in/sets out --rolling 5 --space rgb --keep-mean --strength 0.7 --range 0:3000
match in/sets/rgb-u2 out --rolling 3 --mask in/masks/set --keep-outside --median 3 --depth 8
match in/sets out --rolling 3 --exact --space gray
match in/sets out --rolling 3 --shard 2/3
match in/stacks in/few out --rolling 3
match in/stacks out --rolling 5 --space hsv --mask in/masks/one.png --range 1%:99%
match in/stacks out --rolling 3 --exact --nodata 0
match in/stills out --reference in/samples/good.jpg
match in/few out --reference in/stills/rgb-u2.tif --space lab
match in/few out --reference in/stills/grey-u2.tif --range full --per-frame
match in/few out --reference in/stills/bands-i2.tif --bands 3,2,1
match in/few out --reference in/sets/rgb-u1 --space rgb --exact
match in/few out --reference in/few --nodata 0
match in/few out --reference in/stacks/mixed.tif --range 1%:99%
match in/few out --reference in/tables/weights.csv
match in/few out --reference in/tables/column.csv --exact
match in/few out --target exponential:40 --keep-mean
hist in/stills/rgb-u2.tif a --space rgb
    && match in/few out --reference a/rgb-u2.tif.hist.csv --space rgb
bbhe in/few/stack-u2.tif a --per-frame && match in/few out --reference a/stack-u2.tif.hist.csv
"""
_APPLY = """
bhepl in/stills a && apply a out --invert
equalize in/stacks a --per-frame && apply a out --invert
equalize in/stacks a && apply a out --invert && apply in/stacks b --curve a/mixed.tif.hist.csv
bbhe in/calibrated a --calibrated && apply a out --invert
    && apply in/calibrated b --curve a/gdal.tif.hist.csv
equalize in/dicom a --joint && apply in/dicom out --curve a/1.png.hist.csv
atce in/few a --space lab --range 2%:98% --keep-saturation && apply a out --invert
clahe in/few a && apply a out --invert
auto in/faults a && apply a out --invert && apply in/faults b --curve a/pale.tif.hist.csv
equalize in/few a --median 3 --space hsv && apply in/few out --curve a/rgb-u1.tif.hist.csv
equalize in/few a --space gray && apply in/few out --curve a/rgba-u2.tif.hist.csv --depth 8
equalize in/few a --bands 3,2,1 && apply in/few out --curve a/bands-u1.tif.hist.csv
bbhe in/few a --per-frame && apply in/few out --curve a/stack-u2.tif.hist.csv --strength 0.5
agcwd in/few a && apply in/stills out --curve a/nan-f4.tif.hist.csv
    && apply a b --invert --curve a/grey-u1.tif.hist.csv
equalize in/stills/narrow-rgb-u2.tif a.tif && apply in/stills out --curve a.tif.hist.csv --keep-mean
apply in/few out --curve in/tables/falling.csv --space rgb --nodata 0
apply in/few out --curve in/tables/deep.csv --invert
apply in/few out --curve in/tables/floats.csv --mask in/masks/one.png --keep-outside
apply in/calibrated out --curve in/tables/physical.csv --calibrated
apply in/few out --invert
bbhe in/few/stack-u2.tif a.tif --per-frame && apply in/stacks out --curve a.tif.hist.csv
bbhe in/few/rgb-u1.tif a.tif && apply in/few out --curve a.tif.hist.csv --space lab
"""
_REPORTS = """
equalize in/few out --plot
clahe in/stacks/mixed.tif in/stacks/imagej.tif in/few/rgb-u1.tif out --plot --per-frame
    --csv-dir side
auto in/faults/dark.tif in/faults/cast.tif in/faults/page.tif in/stills/flat-u2.tif out --plot
    --no-csv
stretch in/calibrated out --plot --calibrated --space rgb
median in/few out --plot
match in/few/stack-u2.tif in/sets/grey-u2 out --plot --rolling 3
bhepl in/sets/rgb-u2 out --plot --joint --depth 8 --space gray
hist in/stills in/stacks in/formats in/odd out
hist in/stills in/stacks in/calibrated out --json
hist in/few out --plot --space rgb --bins 16
hist in/few in/stacks out --per-frame --space lab --mask in/masks/one.png --nodata 0
hist in/calibrated out --calibrated --json --bins 10
hist in/few out --bands 3,2,1 --space hsv --dry-run
compare in/few out
compare in/stills --json --methods equalize,auto,median,stretch
compare in/stacks out --json --methods bbhe,clahe:tiles=2x2x2,match:rolling=3,equalize:exact
compare in/few out --save-images --spaces lab,gray --methods atce,stretch:range=1%:99%:keep-mean
compare in/few out --json --mask in/masks/few --keep-outside --nodata 0 --per-frame
    --methods bhepl,local:window=5
compare in/few out --json --range 2%:98%
    --methods agcwd:bands=1,match:reference=in/stills/rgb-u1.tif,rsihe:median=3
compare in/few --json --bands 3,2,1
    --methods equalize,apply:curve=in/tables/curve.csv,stretch:nodata=0:nodata=255
compare in/calibrated out --json --calibrated --range -100:150 --methods dsihe:split=20,median
compare in/faults out --methods auto,auto:mend=dark,cast --require 'ssim>=0.8' --require 'ambe<10'
compare in/odd in/formats out --methods equalize --save-images
compare in/samples/good.jpg in/samples/deep out --methods clahe,auto
clahe in/few a && compare in/few out --results a --json
clahe in/formats a --strip && compare in/formats --results a --reference in/formats --json
bbhe in/few a --bands 3,2,1 && compare in/few --results a --bands 3,2,1 --json
compare in/odd --results in/odd --json
bbhe in/few a --depth 8 && compare in/few out --reference a --methods equalize --json
median in/few a && compare in/few out --results a --reference in/stills --require 'psnr>20'
"""
_RUNNING = """
equalize in/few in/odd out --dry-run
equalize in/few out --dry-run --json --plot --format png --joint
equalize in/few in/odd out --quiet
equalize in/few out --max-pixels 2000
equalize in/few out && bbhe in/few out && bbhe in/few out --overwrite --no-csv
    && bbhe in/few out --skip-existing --json
equalize in/few/rgb-u1.tif a.tif && equalize a.tif a.tif --overwrite
equalize - - < in/formats/colour-jpg.jpg
clahe - - --format png --csv-dir side --plot < in/few/rgba-u2.tif
auto - out --json < in/stacks/animation-gif.gif
equalize - - < in/odd/text.jpg
hist - --json < in/few/stack-u2.tif
compare - out --methods bbhe < in/few/rgb-u1.tif
equalize --files-from in/tables/list.txt --root in/tables out
equalize --files-from - -0 out < in/tables/list-0.txt
equalize in/few out --quality 80 --subsampling 420 --per-frame --keep-saturation
equalize in/few out --calibrated
equalize in/formats out --compression lzw --depth 16 --nodata 70000 --space hsv --keep-saturation
equalize in/stills in/stacks in/odd out --json -j 2
clahe in/samples out --json -j 2
bhepl in/sets/rgb-u2 out --joint -j 2
match in/sets out --rolling 3 -j 2
compare in/few out --methods bbhe,clahe --json -j 2
hist in/few out --json -j 2
bhepl in/sets/rgb-u2 out --joint --mask in/masks/set --json --scheduler local -j 2
"""
_LARGE = """
equalize in/large/grey-f8.tif out --plot --depth 8
stretch in/large/grey-f8.tif out --depth 16 --mask in/large/mask.tif --keep-outside --keep-mean
clahe in/large/grey-f8.tif out --nodata 0 -j 2
median in/large/grey-f8.tif out --depth 8
median in/large/rgba-u2.tif out --plot --mask in/large/mask.tif --keep-outside
bbhe in/large/rgba-u2.tif out --space gray --mask in/large/mask.tif --keep-outside --plot
clahe in/large/rgba-u2.tif out --median 3 --strength 0.7 --depth 8
auto in/large/rgba-u2.tif out --json --mend dark,haze
equalize in/large/rgb-u1.tif out --keep-saturation
local in/large/rgb-u1.tif out --window 64 --blocks --space hsv
auto in/large/rgb-u1.tif out --json
auto in/large/strips-u2.tif out --json --range full --mend dark
bhepl in/large/rgb-u1.tif out.jpg
atce in/large/rgb-f8.tif out --space lab --depth 16 --keep-mean
local in/large/rgb-f8.tif out --window 5 --space gray
equalize in/large/rgb-f8.tif out.png --depth 8
agcwd in/large/bands-u2.tif a --calibrated && apply a out --invert
match in/large/bands-u2.tif out --bands 3,2,1 --reference in/large/rgb-f8.tif
equalize in/large/bands-u2.tif out --bands 2 --exact
equalize in/large/stack-f8.tif out --per-frame --plot --depth 8
clahe in/large/stack-f8.tif out --tiles 2x2x4 --mask in/large/stack-mask.tif --keep-outside
match in/large/stack-f8.tif out --rolling 3
dsihe in/large/grey-f8.tif in/large/stack-f8.tif out --joint
bhepl in/large/hyper-u2.tif out -j 2
auto in/large/hyper-u2.tif out --per-frame --bands 2 --json
hist in/large/grey-f8.tif in/large/hyper-u2.tif out --json --plot
compare in/large/rgb-f8.tif out --methods bbhe,clahe --save-images --json
compare in/large/stack-f8.tif out --methods equalize --per-frame --mask in/large/stack-mask.tif
    --json
"""
_MISTAKES = """
absent
equalize
equalize in/few
equalize absent out
equalize in/nothing out
equalize in/few -
equalize in/few out.png
equalize in/few in/stills out
equalize in/few out --absent
equalize in/few out --space xyz
equalize in/few out --strength 2
equalize in/few out --median 4
equalize in/few out --range 9:3
equalize in/few out --range 1%:101%
equalize in/few out --range wide
equalize in/few out --bands 0
equalize in/few out --nodata none
equalize in/few out --keep-outside
equalize in/few out --keep-saturation --space rgb
equalize in/few out --mask absent.png
equalize in/few out --mask in/odd/text.jpg
equalize in/few out --mask in/masks/faults.png
equalize in/few out --joint --per-frame
equalize in/few out --joint --exact
equalize in/few out --format xyz
equalize in/few out --quality 0
equalize in/few out --depth 12
equalize in/few out --overwrite --skip-existing
equalize in/few out --shard 3/2
equalize in/few/rgb-u1.tif - --json
equalize in/few/rgb-u1.tif - --plot
equalize in/few/rgb-u1.tif out.png --format jpg
clahe in/few out --joint
clahe in/few out --tiles 0x2
clahe in/few out --tiles 2x2x2 --per-frame
clahe in/few out --clip-limit -1
local in/few out --window 4
median in/few out --range full
rsihe in/few out --recursion 9
auto in/few out --mend all
auto in/few out --mend cast --space hsv
match in/few out
match in/few out --rolling 2
match in/few out --rolling 3 --joint
match in/few out --target uniform --rolling 3
match in/few out --target gaussian:1,0
match in/few out --reference absent.png
match in/few out --reference in/odd/text.jpg
match in/few out --reference in/stills/all-nan-f4.tif
match in/few out --reference in/tables/empty.csv
apply in/few out
apply in/few out --curve in/tables/bad.csv
apply in/few out --curve absent.csv
hist in/few --plot
hist in/few out --bins 0
compare in/few --methods absent
compare in/few --methods clahe:absent=1
compare in/few --methods match
compare in/few --require ssim
compare in/few --save-images
compare in/few --results absent
"""
_CORPUS = """
equalize {} out --json
auto {} out --json --format tif --compression none
clahe {} out --space hsv --depth 8 --format ppm
hist {} --json
"""


def cases(corpora: Sequence[str]) -> list[Case]:
    """All cases, with the slow ones first, so that the workers finish together."""
    groups: dict[str, Iterable[str]] = {
        **{name: _lines(_CORPUS.replace("{}", name)) for name in corpora},
        "large": _lines(_LARGE),
        "methods": _methods(),
        "modifiers": _modified(),
        "combined": _combined(),
        "options": _lines(_OPTIONS),
        "calibrated": _lines(_CALIBRATED),
        "auto": _lines(_AUTO),
        "sets": _lines(_SETS),
        "apply": _lines(_APPLY),
        "reports": _lines(_REPORTS),
        "running": _lines(_RUNNING),
        "mistakes": _lines(_MISTAKES),
        "help": ["", "--help", *(f"{name} --help" for name in (*METHODS, "hist", "compare"))],
    }
    return [
        Case(f"{group}/{number}", tuple(map(_step, line.split(" && "))))
        for group, lines in groups.items()
        for number, line in enumerate(lines, 1)
    ]


def _lines(table: str) -> list[str]:
    return re.sub(r"\n +", " ", table).strip().splitlines()


def _step(text: str) -> Step:
    command, _, stdin = text.partition(" < ")
    is_threaded = " -j " in command
    if not is_threaded and re.search(r" (?!--help)", command):
        command += " -j 1"
    return Step(command, stdin, is_threaded)


def _methods() -> Iterator[str]:
    """Every method on every depth and kind of file."""
    return (f"{method} in/stills in/stacks out" for method in _READY)


def _modified() -> Iterator[str]:
    """Every modifier alone. The Python calls try each of them with every method."""
    return (f"equalize in/few out {each}" for group in _MODIFIERS for each in group)


def _combined() -> Iterator[str]:
    chance = random.Random(0)
    for method in _READY * 3:
        groups = [each for each in _MODIFIERS if _takes(method, each[0]) and chance.random() < 0.4]
        options = " ".join(map(chance.choice, groups))
        if "--space rgb" in options or "--space gray" in options:
            options = options.replace(" --keep-saturation", "")
        yield f"{method} in/few out {options}".strip()


def _takes(method: str, option: str) -> bool:
    """Whether the method has the option, so that no combination is wasted on a usage error."""
    if method == "median":
        return not option.startswith(("--range", "--median", "--keep-"))
    return not (method.startswith("apply") and option.startswith("--range"))
