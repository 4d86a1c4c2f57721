"""One chunk as a Parquet file that proves itself whole.

The footer holds a receipt, and a CRC-32 of every byte of the file, taken while its own digits were zeros.
"""

import dataclasses
import json
import zlib
from dataclasses import dataclass
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

_RECEIPT = "sweep_engine.receipt"
_CHECKSUM = "sweep_engine.checksum"
_MARK = b"crc32:"
_ZEROS = b"00000000"
_DIGITS = len(_ZEROS)
_TRAILER = 8  # a Parquet file ends in the footer's length and "PAR1", four bytes each
_WRITE_BATCH = 1 << 14  # rows; larger than Arrow's default, for fewer calls a column
# What a file may need beyond its plain values.
_PAGE_SLACK = 1.05  # a factor, for the headers of pages
_COLUMN_SLACK = 4096  # bytes a column, for its entry in the footer
_FILE_SLACK = 1 << 20  # bytes, for the dictionaries and the receipt


@dataclass(frozen=True, kw_only=True)
class Receipt:
    run: str
    chunk: int
    status: dict[str, int]
    backend: str
    reason: str
    version: str
    findings: dict[str, Any] = dataclasses.field(default_factory=dict)  # release 0.1.0 wrote none


def part_name(table: str, chunk: int) -> str:
    return f"{table}/part-{chunk:06d}.parquet"


def _digits_at(data: memoryview) -> int:
    """Where the checksum stands, or -1."""
    length = int.from_bytes(data[-_TRAILER : -len(b"PAR1")], "little")
    footer = max(0, len(data) - _TRAILER - length)
    found = bytes(data[footer:]).rfind(_MARK)
    return -1 if found < 0 else footer + found + len(_MARK)


def _checksum(data: memoryview, place: int) -> bytes:
    return b"%08x" % zlib.crc32(data[place + _DIGITS :], zlib.crc32(_ZEROS, zlib.crc32(data[:place])))


def encode(table: pa.Table, receipt: Receipt) -> memoryview:
    """Random floats do not compress, so they are stored plain; only counts and words are packed."""
    kinds = dict(zip(table.column_names, table.schema.types))
    # Room for the plain values, so that the buffer is never copied to grow.
    room = int(_PAGE_SLACK * table.nbytes) + table.num_rows + _COLUMN_SLACK * len(kinds) + _FILE_SLACK
    buffer = pa.allocate_buffer(room)
    sink = pa.FixedSizeBufferWriter(buffer)
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="none",
        use_dictionary=[x for x in kinds if kinds[x] == pa.large_string() or x == "t"],
        column_encoding={x: "DELTA_BINARY_PACKED" for x in kinds if kinds[x] == pa.int64()},
        write_statistics=["sample"],
        write_batch_size=_WRITE_BATCH,
        store_schema=False,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(
            {_RECEIPT: json.dumps(dataclasses.asdict(receipt)), _CHECKSUM: (_MARK + _ZEROS).decode()}
        )
    data = memoryview(buffer).cast("B")[: sink.tell()]
    place = _digits_at(data)
    data[place : place + _DIGITS] = _checksum(data, place)
    return data


def verify(content: bytes) -> Receipt | None:
    """The receipt of a part, or None if any byte of it has changed."""
    data = memoryview(content)
    place = _digits_at(data)
    if place < 0 or data[place : place + _DIGITS] != _checksum(data, place):
        return None
    fields = json.loads(pq.read_metadata(pa.BufferReader(content)).metadata[_RECEIPT.encode()])
    return Receipt(**{x.name: fields[x.name] for x in dataclasses.fields(Receipt) if x.name in fields})
