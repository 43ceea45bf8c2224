"""`make image-check` is too heavy for CI, so this catches the easiest way to break the image."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_the_image_keeps_every_mavlink_dialect_that_is_imported():
    sources = [*ROOT.glob("service/**/*.py"), *ROOT.glob("clients/python/**/*.py")]
    pattern = re.compile(r"pymavlink\.dialects\.v\d+(?: import |\.)(\w+)")
    imported = {name for source in sources for name in pattern.findall(source.read_text())}
    kept = set(re.findall(r"! -name (\w+)\.py", (ROOT / "deploy/slim.sh").read_text()))
    assert imported and imported <= kept
