import math
import weakref

from heq.report.page import SAMPLED, ImageSelector
from heq.report.scores import Requirement, Score


class Item:
    def __init__(self, number):
        self.number = number


def scores(mean=100, ssim=0.9):
    metrics = {"mean": mean, "std": 40, "ssim": ssim, "ambe": 0}
    missed = () if ssim > 0.5 else (Requirement("ssim", ">", 0.5),)
    return [Score("original", "", metrics), Score("bbhe", "", metrics, missed)]


def test_a_thousand_images_leave_only_a_few_in_memory_and_the_odd_ones_among_them():
    selector, alive = ImageSelector(10), weakref.WeakSet()
    odd = {0: scores(mean=math.nan), 400: scores(mean=3), 700: scores(ssim=0.2)}
    for number in range(1000):
        alive.add(item := Item(number))
        selector.add(f"{number}.jpg", odd.get(number, scores()), item)
        assert len(alive) < 20
    chosen = {item.number: reasons for item, reasons in selector.chosen()}
    assert (selector.seen, len(chosen)) == (1000, 10)
    assert chosen[400] == ["the darkest"]
    assert chosen[700] == ["misses --require most often", "the lowest SSIM"]
    sampled = [number for number, reasons in chosen.items() if reasons == [SAMPLED]]
    assert max(sampled) - min(sampled) > 300


def test_images_that_all_fit_keep_their_order():
    selector = ImageSelector(5)
    for number in range(5):
        selector.add(str(number), scores(mean=number), number)
    assert selector.chosen() == [(number, []) for number in range(5)]
