"""Rebuild docs/samples, run the examples of the docs on them, and draw docs/pictures."""

from pathlib import Path
from tempfile import TemporaryDirectory

from tools.docs import examples, gallery, guides, samples

samples.write_all()
gallery.draw_all()
with TemporaryDirectory() as folder:
    for page in examples.PAGES:
        examples.run_examples(page, Path(folder))
    guides.draw_all(Path(folder, "out"))
