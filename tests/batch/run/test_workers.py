from concurrent.futures import ThreadPoolExecutor
from threading import Thread

import pytest

from heq.batch.jobs import Failure, Input
from heq.batch.run.workers import Workers
from heq.batch.source.reader import MemoryBudget


def test_little_is_pending_and_one_failure_spoils_nothing_else():
    drawn = []

    def jobs():
        for number in range(5000):
            drawn.append(number)
            yield Input(str(number), "")

    with ThreadPoolExecutor(3) as executor:
        results = Workers(executor, 3).map(
            lambda job: 1 / (int(job.path) - 7), jobs(), 5000, ordered=True
        )
        outcomes = [next(results)[1]]
        assert len(drawn) < 1000
        outcomes += [outcome for _, outcome in results]
    assert isinstance(outcomes.pop(7), Failure)
    assert outcomes == [1 / (number - 7) for number in range(5000) if number != 7]


@pytest.mark.parametrize(
    ("held", "wanted"),
    [
        pytest.param([60, 40], 500, id="one too large goes alone"),
        pytest.param([3, 3, 3], 20, id="only small ones join when every CPU has one"),
    ],
)
def test_an_image_waits_for_room(held, wanted):
    budget = MemoryBudget(100, cpus=2)
    for size in held:
        budget.acquire(size)
    larger = Thread(target=budget.acquire, args=[wanted])
    larger.start()
    budget.release(held[0])
    larger.join(0.1)
    assert larger.is_alive()
    budget.release(held[1])
    larger.join(30)
    assert not larger.is_alive()
