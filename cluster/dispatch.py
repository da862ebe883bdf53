"""One map over the actors: keep them fed, and account for every item exactly once."""

import pickle
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import cloudpickle
import ray

from cluster.backlog import BATCH_SECONDS, Backlog, Batch
from cluster.execution import Died, Finished, Raised, Request, Work
from cluster.fleet import Fleet, Member
from cluster.options import ClusterError
from cluster.outcomes import Done, Lost

TICK_SECONDS = 0.2
CRASHES_TO_BLAME = 2
# A process may be killed from outside, so that takes more evidence.
KILLS_TO_BLAME = 3


@dataclass(frozen=True)
class Shipment:
    """A shared object in Ray's object store."""

    key: int
    reference: Any


def ship(key: int, shared: Any) -> Shipment:
    return Shipment(key, ray.put(_pickled(shared)))


def _pickled(value: Any) -> bytes:
    try:
        return cloudpickle.dumps(value)
    except (pickle.PicklingError, TypeError) as error:
        raise ClusterError(f"the work cannot be sent to other processes: {error}") from error


class Dispatch:
    def __init__(
        self,
        fleet: Fleet,
        backlog: Backlog,
        work: Work,
        shipment: Shipment,
        live_keys: tuple[int, ...],
        timeout: float | None,
    ) -> None:
        self._fleet = fleet
        self._backlog = backlog
        self._work = _pickled(work)
        self._shipment = shipment
        self._live_keys = live_keys
        self._timeout = timeout
        self._guard_all = timeout is not None
        self._failed_starts = 0

    def outcomes(self) -> Iterator[Done | Lost | None]:
        fleet = self._fleet
        try:
            self._feed()
            while self._backlog or any(member.calls for member in fleet.members):
                received = [self._receive(member) for member in fleet.answered(TICK_SECONDS)]
                self._feed()  # before the caller takes its time over the results
                yield from received or [None]
        finally:
            # An abandoned batch may run for ever, and only killing its actor stops it.
            for member in [member for member in fleet.members if member.calls]:
                fleet.dismiss(member)

    def _feed(self) -> None:
        fleet, backlog = self._fleet, self._backlog
        fleet.resize(backlog.remaining + sum(len(member.calls) for member in fleet.members))
        ready = fleet.ready
        workers = max(len(ready), fleet.room)
        for member in ready:
            if not member.calls and backlog:
                self._send(member, backlog.take(workers))
        # A second batch in the actor's queue hides the round trip. Long work is never queued:
        # another actor may be free sooner.
        for member in ready:
            brief = len(member.calls) == 1 and member.calls[0][1].seconds <= BATCH_SECONDS
            if brief and backlog.remaining > workers and backlog.next_is_brief():
                self._send(member, backlog.take(workers))

    def _send(self, member: Member, batch: Batch) -> None:
        key = self._shipment.key
        guarded = self._guard_all or any(entry.suspect for entry in batch.entries)
        items = _pickled(batch.items)
        request = Request(self._work, items, key, self._live_keys, guarded, self._timeout)
        shared = None if key in member.shared_keys else self._shipment.reference
        member.shared_keys = {key, *member.shared_keys.intersection(self._live_keys)}
        member.calls.append((member.actor.run.remote(request, shared), batch))

    def _receive(self, member: Member) -> Done | Lost | None:
        try:
            batch, (pickled, printed) = self._fleet.collect(member)
        except ray.exceptions.RayError as error:
            return self._recover(member, error)
        if printed:
            sys.stderr.write(printed)
        reply: Finished | Raised | Died = pickle.loads(pickled)
        if isinstance(reply, Raised):
            raise reply.rebuild()
        if isinstance(reply, Died):
            return self._blame(batch, reply)
        self._failed_starts = 0
        return Done(self._backlog.settle(batch, reply.seconds), reply.result)

    def _recover(self, member: Member, error: Exception) -> Lost | None:
        """Redo a dead actor's work under guard, which tells a crash from bad luck."""
        running, *queued = (batch for _, batch in member.calls)
        self._fleet.bury(member, error)
        for batch in reversed(queued):
            self._backlog.give_back(batch.entries)
        if isinstance(error, ray.exceptions.OutOfMemoryError):
            # Ray's memory monitor kills the actor, guard and all, so try each item alone.
            if len(running.entries) == 1:
                cause = "Ray killed the process: its node ran out of memory"
                return self._blame(running, Died(0, False, cause, maybe_from_outside=True))
            for entry in running.entries:
                entry.crashes = max(entry.crashes, 1)
        for entry in running.entries:
            entry.suspect = True
        self._backlog.give_back(running.entries)
        return None

    def _blame(self, batch: Batch, death: Died) -> Lost | None:
        self._guard_all = True  # a child is cheaper to replace than an actor
        lost = None
        if death.index is None:
            self._failed_starts += 1
            if self._failed_starts >= KILLS_TO_BLAME * len(self._fleet.ready):
                raise ClusterError(f"workers die while loading the work: {death.cause}")
        else:
            self._failed_starts = 0
            entry = batch.entries[death.index]
            entry.crashes += 1
            enough = KILLS_TO_BLAME if death.maybe_from_outside else CRASHES_TO_BLAME
            if death.timed_out or entry.crashes >= enough:
                del batch.entries[death.index]
                lost = Lost(entry.item, death.timed_out, death.cause)
        self._backlog.give_back(batch.entries)
        return lost
