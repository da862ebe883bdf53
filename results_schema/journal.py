"""The writer's parts: buffering results, saving them on time, and keeping the files few."""

import itertools
import threading
from collections.abc import Callable

import numpy as np
import pyarrow as pa

from results_schema import layout, parts
from results_schema.catalog import Catalog
from results_schema.errors import StoreError
from results_schema.folder import Folder
from results_schema.parts import Part
from results_schema.rows import RESULTS

FLUSH_SECONDS = 1.0
_MOST_WAITING_BYTES = 64 << 20


class Journal:
    """Saves from a thread of its own, since the caller may be inside one long run for hours."""

    def __init__(self, folder: Folder, check_lock: Callable[[], None], place: str) -> None:
        self._folder, self._check_lock, self._place = folder, check_lock, place
        self.on_time: Callable[[], None] = lambda: None  # more for the thread to write
        self.notes: list[str] = []
        self._parts: list[Part] = []
        self._waiting: list[pa.RecordBatch] = []
        self._waiting_bytes = 0
        self._writing = threading.RLock()
        self._closed = threading.Event()
        self._failure: Exception | None = None
        names = sorted(parts.list_parts(folder, place))
        self._sequence = itertools.count(max(map(parts.sequence_of, names), default=0) + 1)
        for name in names:
            self._load(name)
        self._thread = threading.Thread(target=self._keep_saving, daemon=True)
        self._thread.start()

    def _load(self, name: str) -> None:
        data = self._folder.read(f"{self._place}/{name}")
        if parts.is_intact(name, data):
            self._parts.append(Part.of(self._folder, name, data, self._place))
            return
        if good := parts.salvage(data):
            self._add(parts.encode_part([good]))
        self._folder.write(f"{layout.DAMAGED}/{name}.damaged", data)
        self._folder.remove(f"{self._place}/{name}")
        self.notes.append(
            f"{self._folder.name}: {self._place}/{name} is damaged and was moved to "
            f"{layout.DAMAGED}. {good.num_rows:,} of its runs were recovered; any others will be "
            "made again."
        )

    def _add(self, data: bytes) -> Part:
        part = parts.write_part(self._folder, next(self._sequence), data, self._place)
        self._parts.append(part)
        return part

    def append(self, batch: pa.RecordBatch) -> None:
        if batch.num_rows:
            self._waiting.append(batch)
            self._waiting_bytes += batch.get_total_buffer_size()

    def keep_up(self) -> None:
        """Raise what the thread met, and hold the caller back if the disk is the slower."""
        if self._failure is not None:
            failure, self._failure = self._failure, None
            raise failure
        if self._waiting_bytes > _MOST_WAITING_BYTES:
            self.save()

    def _keep_saving(self) -> None:
        while not self._closed.wait(FLUSH_SECONDS):
            try:
                self.save()
                self.on_time()
            except Exception as error:
                self._failure = error

    def save(self, *, closing: bool = False) -> None:
        """Make every appended result durable; with `closing`, leave as few parts as may be."""
        with self._writing, self._folder.explaining("save results"):
            self._check_lock()
            self._write_waiting()
            while due := parts.due_for_merging(self._parts, closing=closing):
                try:
                    self._merge(due)
                except OSError:
                    break  # nothing depends on a merge, and the results may still fit

    def _write_waiting(self) -> None:
        batches, self._waiting_bytes = self._waiting[:], 0
        if batches:
            table = pa.Table.from_batches(batches, RESULTS).combine_chunks()
            sequence = pa.array(np.full(table.num_rows, next(self._sequence)))
            self._add(parts.encode_part([table.append_column("sequence", sequence)]))
            del self._waiting[: len(batches)]

    def _merge(self, due: list[Part]) -> None:
        """A crash half-way leaves rows twice, which is harmless, and never leaves one out."""
        catalog = Catalog(due)
        counting = catalog.index().find(catalog.field("id"))
        rows = np.flatnonzero(counting == np.arange(len(counting)))
        self._add(parts.encode_part(catalog.read(None, rows)))
        for part in due:
            self._parts.remove(part)
            self._folder.remove(f"{self._place}/{part.name}")

    def saved_parts(self, *, closing: bool = False) -> list[Part]:
        with self._writing:
            self.save(closing=closing)
            return self._parts[:]

    def close(self, *, quietly: bool) -> None:
        self._closed.set()
        self._thread.join()
        try:
            self.save()
        except StoreError:
            if not quietly:
                raise
