import ast
from pathlib import Path

import pytest

import heq

LAYERS = ["cli", "batch", "report", "formats", "core"]


def imports(layer):
    for path in (Path(heq.__file__).parent / layer).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    above = tuple(f"heq.{name}" for name in ["api", *LAYERS[: LAYERS.index(layer)]])
    foreign = ("numpy", "cv2") if layer == "cli" else ("click", "tqdm")
    found = list(imports(layer))
    assert found
    assert [name for name in found if name.startswith((*above, *foreign))] == []
