"""What release 3659326 wrote, as `record.py` stored it."""

import json
from pathlib import Path

HERE = Path(__file__).parent
STORED = HERE / "3659326"


def cases(name):
    return [json.loads(line) for line in (STORED / f"{name}.jsonl").read_text().splitlines()]
