"""Print pip constraints that hold what users install to the lowest versions that heq allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in [*project["dependencies"], *project["optional-dependencies"]["all"]]:
    print(re.sub(r"(\[.*\])?>=", "==", requirement))
    if requirement.startswith("botocore"):
        # The tests' boto3 must match botocore, and pip would try hundreds of releases to find it.
        print(requirement.replace("botocore>=", "boto3=="))
