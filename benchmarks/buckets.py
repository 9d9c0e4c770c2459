"""Bucket to bucket, against an S3 server on loopback with a delay added to every request."""

from benchmarks import images
from benchmarks.cases import HEQ, Material, Races
from benchmarks.timing import Contender

FILES, DELAY_SECONDS = 500, 0.05


def buckets(material: Material) -> Races:
    """`-j 1` gets a tenth of the files, since it would need well over a minute for all of them."""
    from tests import s3

    source = images.thumbnails(material.scratch / "for-bucket", FILES)
    files = {path.name: path.read_bytes() for path in source.iterdir()}
    with s3.server() as server, s3.proxy(server.port, DELAY_SECONDS) as proxy:
        server.fill("all", files)
        server.fill("tenth", dict(list(files.items())[::10]))
        server.fill("out", {})
        settings = [f"{name}={value}" for name, value in s3.environment(proxy.port).items()]
        heq = ["/usr/bin/env", *settings, HEQ, "equalize"]

        def contender(name: str, bucket: str, *options: str) -> Contender:
            paths = f"s3://{bucket}/", f"s3://out/{bucket}/"
            return Contender(name, [*heq, *paths, "-q", "--overwrite", *options])

        yield (
            f"Small JPEGs from bucket to bucket, {DELAY_SECONDS * 1000:g} ms a request, with CSVs",
            [
                contender(f"heq, {FILES} files", "all"),
                contender(f"heq -j 1, {FILES // 10} files one after another", "tenth", "-j", "1"),
            ],
        )
