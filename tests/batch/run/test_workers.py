from concurrent.futures import ThreadPoolExecutor
from threading import Thread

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


def test_an_image_waits_for_room_and_one_too_large_goes_alone():
    budget = MemoryBudget(100, cpus=2)
    budget.acquire(60)
    budget.acquire(40)
    huge = Thread(target=budget.acquire, args=[500])
    huge.start()
    budget.release(60)
    huge.join(0.1)
    assert huge.is_alive()
    budget.release(40)
    huge.join(30)
    assert not huge.is_alive()


def test_only_small_images_join_when_every_cpu_has_one():
    budget = MemoryBudget(100, cpus=2)
    for size in (3, 3, 3):
        budget.acquire(size)
    larger = Thread(target=budget.acquire, args=[20])
    larger.start()
    budget.release(3)
    larger.join(0.1)
    assert larger.is_alive()
    budget.release(3)
    larger.join(30)
    assert not larger.is_alive()
