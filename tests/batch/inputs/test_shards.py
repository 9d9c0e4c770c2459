import tracemalloc
from pathlib import Path

import pytest

from heq.batch.inputs.discover import Selection
from heq.batch.inputs.shards import shard_of
from heq.batch.plan.planning import Destination, plan_images
from heq.errors import UsageError


def touch(*names):
    for name in names:
        Path("in", name).parent.mkdir(parents=True, exist_ok=True)
        Path("in", name).touch()


def plan(shard, *, as_set=False, output="out", **options):
    selection = Selection(("in",), shard=shard)
    return plan_images(selection, Destination(output, **options), (), as_set=as_set)


def test_shards_divide_the_files_and_never_change():
    digests = {"a.png": 0x7F071235805FBF58, "sub/c.png": 0xA185D45F3B28F7EE}  # From sha256sum.
    assert all(shard_of(name, 1000) == digest % 1000 + 1 for name, digest in digests.items())
    sizes = [sum(shard_of(f"{n}.png", 4) == index for n in range(2000)) for index in (1, 2, 3, 4)]
    assert sum(sizes) == 2000
    assert min(sizes) > 430


def test_the_shards_together_plan_what_one_run_would(here):
    touch(
        "a.gif",
        "a.png",
        "a.gif.bmp",
        "A.pgw",
        "a.gif.aux.xml",
        "x/b.1.jpg",
        "x/b.1.tif",
        "x/b.1.tfw",
    )
    whole = plan((1, 1), format="png").todo
    parts = [job for index in range(1, 41) for job in plan((index, 40), format="png").todo]
    assert sorted(parts) == sorted(whole)
    assert plan((1, 40), as_set=True).everything == [job.input for job in whole]


def test_a_shard_refuses_to_harm_another(here):
    touch("b.jpg", "b.png/deep/d.png")
    with pytest.raises(UsageError, match="would be both"):
        plan((shard_of("b.jpg", 40), 40), format="png")
    (here / "out").mkdir()
    (here / "out/b.jpg").symlink_to(here / "in/b.png/deep/d.png")
    with pytest.raises(UsageError, match="both an input and an output"):
        plan((shard_of("b.jpg", 40), 40), existing="overwrite")


def test_no_shard_takes_a_set_without_images_for_an_empty_share(here):
    touch("notes.txt")
    for index in (1, 2):
        with pytest.raises(UsageError, match="no images found"):
            plan((index, 2))


def test_a_shard_holds_nothing_for_the_files_of_others(here):
    def peak(count):
        Path("list").write_text("".join(f"in/{number:05}.png\n" for number in range(count)))
        tracemalloc.start()
        try:
            plan_images(Selection(files_from="list", shard=(1, 1000)), Destination("out"), ())
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(24_000) - peak(12_000) < 12_000 * 30
