"""The table of Python calls. They all run in one process, which makes each of them cheap."""

import random
from collections.abc import Iterator

from tools.compare_release import pixels
from tools.compare_release.case import Case, Step
from tools.compare_release.commands import METHODS, SPACES

# Each method with its own keywords. The first of each is the one that meets every image.
_VARIANTS = {
    "equalize": ["", "formula='textbook'", "exact=True"],
    "bbhe": [""],
    "dsihe": ["", "split=100"],
    "rsihe": ["", "recursion=0", "recursion=4, split='mean'"],
    "mmbebhe": [""],
    "bhepl": [""],
    "atce": [""],
    "agcwd": ["", "alpha=0.1"],
    "stretch": [""],
    "match": [
        "target='gaussian'",
        "target='0:0,16:7,48:1,255:0', exact=True",
        "target='uniform'",
        "reference=array('rgb-u1')",
        "reference=array('grey-u2')",
        "reference=array('outliers-rgb-u2')",
        "reference=array('bands-f4')",
        "reference='in/tables/weights.csv'",
        "reference=Path('in/stills/rgb-f4.tif')",
    ],
    "clahe": ["tiles=3", "tiles=(4, 2), clip_limit=0", "tiles=64, clip_limit=9"],
    "local": ["window=7", "window=37", "window=8, blocks=True"],
    "median": ["", "window=7", "window=17"],
    "auto": ["", "mend='dark,cast'", "mend='haze'", "mend='shading'", "mend='bright'"],
    "apply": [
        "curve=[(0, 0), (60, 130), (255, 255)]",
        "curve=np.arange(256)[::-1], invert=True",
        "curve='in/tables/deep.csv'",
        "curve=[(0.0, 0.0), (0.3, 0.6), (1.0, 1.0)]",
    ],
}
# Of each group, a call takes one at most.
_MODIFIERS = [
    [f"space={space!r}" for space in SPACES[1:]],
    ["range='full'", "range='2%:97%'", "range=(40, 120)", "range=(0.1, '99%')"],
    ["median=3"],
    ["keep_mean=True"],
    ["strength=0.4", "strength=0"],
    ["keep_saturation=True"],
    ["nodata=0", "nodata=(0, 77, 255)"],
    ["mask=array('mask')", "mask=array('mask') > 0, keep_outside=True", "mask='in/masks/one.png'"],
    ["bands=(3, 2, 1)", "bands=(1,)"],
]
_OF_VOLUMES = [
    "heq.equalize({}, exact=True)",
    "heq.match({}, rolling=3)",
    "heq.match({}, rolling=3, strength=0.5, keep_mean=True, range='1%:99%')",
    "heq.clahe({}, tiles=(2, 2, 2))",
    "heq.clahe({}, tiles=(3, 2, 9), keep_mean=True, mask=array('mask'))",
    "heq.bbhe({}, mask=array('volume-u1') > 60, keep_outside=True)",
    "heq.clahe({}, tiles=(2, 2, 2), range='full', nodata=0, keep_saturation=True)",
    "heq.match({}, rolling=3, keep_mean=True)",
    "heq.histogram({})",
    "heq.measure({})",
]
_SINGLES = """
heq.absent
heq.equalize(Image.open('in/formats/palette.png'))
heq.equalize(Image.open('in/formats/turned.jpg'))
heq.equalize(Image.open('in/formats/cmyk.jpg'))
heq.equalize(Image.open('in/formats/bilevel.png'))
heq.clahe(Image.open('in/formats/grey-u2.png'), mask=Image.open('in/masks/one.png'))
heq.auto(Image.open('in/samples/dark.jpg'))
heq.auto(Image.open('in/samples/washed-out.jpg'), strength=0.5)
heq.clahe(np.tile(array('rgb-u1'), (40, 30, 1)), space='lab', keep_saturation=True)
heq.equalize(np.tile(array('rgb-u2'), (40, 30, 1)), median=3, keep_mean=True)
heq.local(np.tile(array('grey-u2'), (12, 9)), window=41)
heq.equalize(array('rgb-u1')[::-1, ::2, ::-1])
heq.equalize(np.asfortranarray(array('grey-u2')))
heq.equalize(array('grey-u2').astype('>u2'))
heq.equalize(array('grey-u1')[..., None])
heq.equalize(array('grey-u1').tolist())
heq.equalize(np.moveaxis(array('rgb-u1'), 2, 0), channel_axis=0)
heq.equalize(np.moveaxis(array('rgb-u1'), 2, 0))
heq.equalize(array('rgb-u1'), channel_axis=7)
heq.equalize(array('grey-u1') > 60)
heq.equalize(array('grey-f4').astype('c8'))
heq.equalize(array('grey-u1')[0])
heq.equalize(array('grey-u1')[:0])
heq.equalize('in/stills/grey-u1.tif')
heq.equalize(None)
heq.equalize()
heq.equalize(array('grey-u1'), 3)
heq.equalize(array('grey-u1'), absent=1)
heq.equalize(array('grey-u1'), space='xyz')
heq.equalize(array('grey-u1'), strength=2)
heq.equalize(array('grey-u1'), strength='much')
heq.equalize(array('grey-u1'), median=4)
heq.equalize(array('grey-u1'), range=(9, 3))
heq.equalize(array('grey-u1'), range='window')
heq.equalize(array('grey-u1'), calibrated=True)
heq.equalize(array('grey-u1'), keep_outside=True)
heq.equalize(array('grey-u1'), mask=array('mask')[1:])
heq.equalize(array('grey-u1'), mask=array('mask') * 0)
heq.equalize(array('grey-u1'), mask='absent.png')
heq.equalize(array('grey-u1'), mask='in/masks/few')
heq.equalize(array('grey-u1'), bands=(0,))
heq.equalize(array('grey-u1'), nodata='none')
heq.equalize(array('grey-u1'), per_frame=True)
heq.clahe(array('grey-u1'), tiles=0)
heq.clahe(array('grey-u1'), tiles=(2, 2, 2))
heq.clahe(array('grey-u1'), clip_limit=-1)
heq.local(array('grey-u1'), window=4)
heq.median(array('grey-u2'), window=17)
heq.auto(array('grey-u1'), mend='all')
heq.match(array('grey-u1'))
heq.match(array('grey-u1'), rolling=3)
heq.match(array('grey-u1'), target='uniform', reference=array('grey-u1'))
heq.match(array('grey-f4'), reference=array('all-nan-f4'))
heq.match(array('grey-u1'), reference='in/sets/grey-u2')
heq.apply(array('grey-u1'))
heq.apply(array('grey-u1'), invert=True)
heq.apply(array('grey-u1'), curve=[1, 2, 3])
heq.apply(array('grey-u1'), curve='in/tables/bad.csv')
heq.histogram(array('grey-u1'), bins=0)
heq.measure(array('grey-u1'), array('grey-u1')[1:])
heq.measure(array('grey-u1'), array('rgb-u2'), reference=array('rgb-f4'))
heq.measure(array('grey-u1')[:5, :5])
heq.measure(array('grey-u1'), mask=array('mask')[1:])
heq.measure(array('volume-u1'), array('volume-u1')[1:], channel_axis=None)
heq.measure(array('bands-u1'), array('rgb-u1'))
heq.equalize(array('grey-u1'), mask=array('mask')[0])
heq.equalize(np.ma.masked_equal(array('grey-u1'), 0))
heq.equalize(array('grey-u1'), range=(300, 400))
heq.equalize(array('grey-u1'), range=(250, '50%'))
heq.equalize(np.resize(array('grey-u1'), (1, 2**24 + 2)))
heq.stretch(np.pad(array('grey-u1')[9:12, 9:12], 30, constant_values=99), range='5%:95%')
heq.agcwd(np.arange(256, dtype='u1').reshape(16, 16))
heq.dsihe(array('grey-u1'), split=300)
heq.median(array('rgb-u2'), window=1)
heq.median(array('rgba-u1'), window=21, nodata=0)
heq.clahe(np.tile(array('grey-u2'), (40, 30)))
heq.clahe(np.tile(array('rgba-u2'), (20, 20, 1)), tiles=64)
heq.clahe(np.tile(array('volume-u2'), (1, 20, 20)), tiles=(40, 40, 2))
heq.match(array('grey-u1'), target='0.2:0,0.5:1,0.8:0')
heq.match(array('rgb-u1'), reference=array('bands-u1'), bands=(1, 2))
heq.match(array('volume-rgb-u2').astype('u4'), rolling=3)
heq.match(array('volume-rgb-u1') / 255, rolling=3)
heq.apply(array('grey-u1'), curve=['a', 'b'])
heq.apply(array('grey-u1'), curve=[1])
heq.apply(array('grey-u1'), curve=[(1, 2), (1, 3)])
heq.apply(array('grey-u1'), curve=[(0, 0), (255, 4000)])
"""


def cases() -> list[Case]:
    parts = (_plain(), _modified(), _combined(), _volumes(), _measures())
    calls = [*(call for part in parts for call in part), *_SINGLES.strip().splitlines()]
    # A later release may add to the public surface, but must keep what was there.
    calls += [f"{name!r} in heq.__all__" for name in (*METHODS, "histogram", "measure")]
    return [Case("python", (Step("", calls=tuple(dict.fromkeys(calls))),))]


def _call(function: str, image: str, *keywords: str) -> str:
    return f"heq.{function}({', '.join([f'array({image!r})', *filter(None, keywords)])})"


def _plain() -> Iterator[str]:
    """Every variant of every method on every image, and every method in every space."""
    for image, array in pixels.stills().items():
        for method, variants in _VARIANTS.items():
            yield from (_call(method, image, variant) for variant in variants)
            if array.shape[2:] in ((3,), (4,)):
                yield from (_call(method, image, variants[0], space) for space in _MODIFIERS[0])


def _modified() -> Iterator[str]:
    """Every modifier alone, with every method."""
    for image in ("grey-u1", "rgb-u1", "outliers-u2", "rgba-u2", "nan-rgb-f4"):
        for method, variants in _VARIANTS.items():
            for group in _MODIFIERS[1:]:
                yield from (_call(method, image, variants[0], each) for each in group)


def _combined() -> Iterator[str]:
    chance, images = random.Random(1), list(pixels.stills())
    for _ in range(2500):
        method = chance.choice(METHODS)
        modifiers = [chance.choice(group) for group in _MODIFIERS if chance.random() < 0.3]
        yield _call(method, chance.choice(images), chance.choice(_VARIANTS[method]), *modifiers)


def _volumes() -> Iterator[str]:
    chance = random.Random(2)
    for image in pixels.volumes():
        axis = "" if "rgb" in image else "channel_axis=None"
        yield from (each.format(f"array({image!r}), {axis}".strip(", ")) for each in _OF_VOLUMES)
        for method, variants in _VARIANTS.items():
            for frames in ("", "per_frame=True"):
                yield _call(method, image, variants[0], axis, frames)
                modifiers = [chance.choice(group) for group in _MODIFIERS if chance.random() < 0.3]
                yield _call(method, image, chance.choice(variants), axis, frames, *modifiers)


def _measures() -> Iterator[str]:
    for image in pixels.stills():
        for keywords in ("", "bins=7", "space='rgb', nodata=0", "space='lab', mask=array('mask')"):
            yield _call("histogram", image, keywords)
        yield _call("histogram", image, "bands=(1,)")
        yield _call("measure", image)
        for keywords in ("", "range='1%:99%', nodata=0", "mask=array('mask')"):
            yield f"heq.measure({_call('bbhe', image)}, array({image!r}), {keywords})"
        yield _call("measure", image, f"reference=array({image!r})[::-1]")
