"""How near a result is to a finished photograph, judged without a reference."""


def statistics(found, counts, clipped):
    return found.points.mean(axis=(1, 2))


def rate(x):
    return 1 - abs(x - 115) / 255
