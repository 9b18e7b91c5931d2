"""Read back what W&B wrote to disk."""

import json
import struct
from pathlib import Path
from types import SimpleNamespace

from wandb.proto.wandb_internal_pb2 import Record

BLOCK, HEADER = 32768, 7


def records(path):
    """The file is a LevelDB log: blocks of (checksum, length, kind, data), where kinds 1 and 4 end a record."""
    data, at, record = path.read_bytes(), HEADER, b""
    while at + HEADER <= len(data):
        if BLOCK - at % BLOCK < HEADER:
            at += BLOCK - at % BLOCK
            continue
        _, length, kind = struct.unpack_from("<IHB", data, at)
        record, at = record + data[at + HEADER : at + HEADER + length], at + HEADER + length
        if kind in (1, 4):
            yield Record.FromString(record)
            record = b""


def values(items):
    return {item.key or ".".join(item.nested_key): json.loads(item.value_json) for item in items}


def offline_run(folder):
    (path,) = Path(folder).glob("wandb/offline-run-*/*.wandb")
    found = list(records(path))
    of = lambda kind: [getattr(record, kind) for record in found if record.HasField(kind)]  # noqa: E731
    run = of("run")[0]
    return SimpleNamespace(
        id=run.run_id,
        group=run.run_group,
        config=values(run.config.update),
        history=[values(row.item) for row in of("history")],
        summary={key: value for update in of("summary") for key, value in values(update.update).items()},
        exit_code=of("exit")[-1].exit_code if of("exit") else None,
        media=[file.name for file in path.parent.glob("files/media/**/*.*")],
    )
