"""The index of an MCAP file that the recorder wrote, worked out from its chunks."""

import os
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import BinaryIO, NamedTuple

from mcap.data_stream import ReadDataStream, RecordBuilder
from mcap.opcode import Opcode
from mcap.records import (
    Channel,
    Chunk,
    ChunkIndex,
    DataEnd,
    Footer,
    McapRecord,
    Message,
    Schema,
    Statistics,
    SummaryOffset,
)
from mcap.stream_reader import breakup_chunk, get_chunk_data_stream

MAGIC = b"\x89MCAP0\r\n"
RECORD_HEAD = 9
"""The bytes of a record's opcode and length."""
INDEX_HEAD, INDEX_ENTRY = 6, 16
"""The bytes of a message index's channel and length, and of each message in it."""


class _Found(NamedTuple):
    """A whole chunk, and the number of messages by channel in the message indexes after it."""

    chunk: Chunk
    chunk_index: ChunkIndex
    counts: Counter[int]


class Index:
    """Builds the summary of an MCAP `file` from its chunks, without parsing each message.

    `end` is the offset in bytes up to which it has indexed the file: at first, the end of the
    header.
    """

    def __init__(self, file: BinaryIO, end: int) -> None:
        self._file, self.end = file, end
        self.schemas: dict[int, Schema] = {}
        self.channels: dict[int, Channel] = {}
        self._chunks: list[ChunkIndex] = []
        self._counts: Counter[int] = Counter()

    def extend(self, *, may_be_cut: bool = False) -> list[Message]:
        """Index each further chunk that is whole, and leave `end` and the file's position after it.

        In a file that `may_be_cut`, the last chunk may be whole but have lost some of its message
        indexes. That chunk is left out, and its messages are returned to be written again.
        """
        last, unindexed = None, []
        for found in self._find_chunks():
            if last:
                self._add(last)
            last = found
        if last and may_be_cut:
            unindexed = self._open(last.chunk)
            if Counter(message.channel_id for message in unindexed) != last.counts:
                self._open_previous()
                last = None
        if last:
            self._add(last)
        self._file.seek(self.end)
        return [] if last else unindexed

    def last(self, topic: str) -> Message | None:
        """Return the last message of `topic` in the indexed chunks, or None."""
        wanted = {channel.id for channel in self.channels.values() if channel.topic == topic}
        for index in reversed(self._chunks):
            if wanted & index.message_index_offsets.keys():
                return [m for m in self._open(self._read(index)) if m.channel_id in wanted][-1]
        return None

    def ending(self) -> bytes:
        """Return what finishes the file at `end`: the summary, its offsets and the footer."""
        out = RecordBuilder()
        DataEnd(data_section_crc=0).write(out)  # 0 says that only the chunks have checksums
        start, offsets = out.count, []
        groups: dict[Opcode, Sequence[McapRecord]] = {
            Opcode.SCHEMA: list(self.schemas.values()),
            Opcode.CHANNEL: list(self.channels.values()),
            Opcode.STATISTICS: [self._statistics()],
            Opcode.CHUNK_INDEX: self._chunks,
        }
        for opcode, records in groups.items():
            before = out.count
            for record in records:
                record.write(out)
            offsets.append(SummaryOffset(opcode, self.end + before, out.count - before))
        footer = Footer(self.end + start, self.end + out.count, summary_crc=0)
        for record in (*offsets, footer):
            record.write(out)
        # The footer's last field is the checksum of all from the summary's start up to it.
        checked = bytes(out.end())[:-4]  # type: ignore[no-untyped-call]
        return checked + zlib.crc32(checked[start:]).to_bytes(4, "little") + MAGIC

    def _statistics(self) -> Statistics:
        return Statistics(
            attachment_count=0,
            channel_count=len(self.channels),
            channel_message_counts=self._counts,
            chunk_count=len(self._chunks),
            message_count=self._counts.total(),
            message_end_time=max((c.message_end_time for c in self._chunks), default=0),
            message_start_time=min((c.message_start_time for c in self._chunks), default=0),
            metadata_count=0,
            schema_count=len(self.schemas),
        )

    def _find_chunks(self) -> Iterator[_Found]:
        """Yield the chunks from `end` up to a cut, damage or the end of the data."""
        found = None
        for offset, opcode, content in self._records():
            stream, length = ReadDataStream(BytesIO(content)), RECORD_HEAD + len(content)
            if opcode == Opcode.MESSAGE_INDEX and found and len(content) > INDEX_HEAD:
                channel, size = stream.read2(), stream.read4()
                if INDEX_HEAD + size != len(content):
                    break
                found.counts[channel] = size // INDEX_ENTRY
                found.chunk_index.message_index_offsets[channel] = offset
                found.chunk_index.message_index_length += length
            elif opcode == Opcode.CHUNK and (chunk := _checked_chunk(stream)):
                if found:
                    yield found
                found = _Found(chunk, _chunk_index(chunk, offset, length), Counter())
            else:
                break
        if found:
            yield found

    def _records(self) -> Iterator[tuple[int, int, bytes]]:
        """Yield the offset, opcode and content of each whole record from `end` on."""
        offset, size = self.end, self._file.seek(0, os.SEEK_END)
        stream = ReadDataStream(self._file)
        while offset + RECORD_HEAD <= size:
            self._file.seek(offset)
            opcode, length = stream.read1(), stream.read8()
            if offset + RECORD_HEAD + length > size:
                return
            yield offset, opcode, stream.read(length)
            offset += RECORD_HEAD + length

    def _add(self, found: _Found) -> None:
        index = found.chunk_index
        if not found.counts.keys() <= self.channels.keys():
            self._open_previous()
            self._open(found.chunk)
        self._chunks.append(index)
        self._counts.update(found.counts)
        self.end = index.chunk_start_offset + index.chunk_length + index.message_index_length

    def _open_previous(self) -> None:
        """Read the previous chunk's schemas and channels, since the next chunk may use them."""
        if self._chunks:
            self._open(self._read(self._chunks[-1]))

    def _open(self, chunk: Chunk) -> list[Message]:
        """Note the schemas and channels that a chunk defines, and return its messages."""
        records = breakup_chunk(chunk)
        self.schemas |= {each.id: each for each in records if isinstance(each, Schema)}
        self.channels |= {each.id: each for each in records if isinstance(each, Channel)}
        return [each for each in records if isinstance(each, Message)]

    def _read(self, index: ChunkIndex) -> Chunk:
        self._file.seek(index.chunk_start_offset + RECORD_HEAD)
        chunk: Chunk = Chunk.read(ReadDataStream(self._file))
        self._file.seek(self.end)
        return chunk


def _checked_chunk(stream: ReadDataStream) -> Chunk | None:
    try:
        chunk: Chunk = Chunk.read(stream)
        _, size = get_chunk_data_stream(chunk, validate_crc=True)
    except Exception:  # damage shows as one of many errors, by where it falls
        return None
    # Zeros that a power failure left in a chunk's head read as no checksum and no data.
    return chunk if 0 < size == chunk.uncompressed_size else None


def _chunk_index(chunk: Chunk, offset: int, length: int) -> ChunkIndex:
    return ChunkIndex(
        chunk_length=length,
        chunk_start_offset=offset,
        compression=chunk.compression,
        compressed_size=len(chunk.data),
        message_end_time=chunk.message_end_time,
        message_index_length=0,
        message_index_offsets={},
        message_start_time=chunk.message_start_time,
        uncompressed_size=chunk.uncompressed_size,
    )
