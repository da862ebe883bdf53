"""The set of actors, which follows the work and the cluster as either grows or shrinks."""

import logging
import math
import os
import time
from collections import deque
from dataclasses import dataclass, field
from typing import Any

import ray

from cluster.actor import SweepWorker, installed_version
from cluster.backlog import Batch
from cluster.machine import local_workers
from cluster.options import ClusterError, Options
from cluster.private_ray import PrivateRay

CENSUS_SECONDS = 2.0
IDLE_SECONDS = 60.0  # before an actor is given up, so that its node can be
PATIENCE_SECONDS = 15.0  # before saying that the cluster has no room
LEAST_DEMAND = 4  # actors asked for beyond the cluster's room; an autoscaler acts on these
DEATHS_PER_WORKER = 10  # in a row, with no batch answered in between

logger = logging.getLogger("cluster")


@dataclass(eq=False)
class Member:
    """The driver's record of one actor."""

    actor: Any
    greeting: Any  # the call that returns once the actor runs; None from then on
    calls: deque[tuple[Any, Batch]] = field(default_factory=deque)
    shared_keys: set[int] = field(default_factory=set)
    last_used: float = field(default_factory=time.monotonic)

    @property
    def awaited(self) -> Any:
        """An actor answers in order, so only its oldest call is worth waiting for."""
        return self.calls[0][0] if self.calls else self.greeting


class Fleet:
    def __init__(self, options: Options, private: PrivateRay | None) -> None:
        self.members: list[Member] = []
        self._options = options
        self._private = private
        self._version = installed_version()
        self._deaths = 0
        self._room, self._counted = 0, -math.inf
        self._waiting_since: float | None = None
        if private is not None:
            # Nothing else runs there, so the pool's own count is the only limit needed.
            self._limit: float = local_workers(options)
            resources: dict[str, Any] = {"num_cpus": 0}
            breakpoint_hook = {"PYTHONBREAKPOINT": os.environ.get("PYTHONBREAKPOINT")}
            self._environment = private.user_environment | breakpoint_hook
        else:
            self._limit = options.workers or math.inf
            resources = {"num_cpus": options.cpus_per_worker, "memory": options.memory_bytes}
            self._environment = {}
        self._actor_class = ray.remote(enable_task_events=False, **resources)(SweepWorker)

    @property
    def ready(self) -> list[Member]:
        return [member for member in self.members if member.greeting is None]

    @property
    def room(self) -> int:
        """How many workers the living nodes can hold, within the user's limit."""
        if self._private is not None:
            return int(self._limit)
        if time.monotonic() - self._counted > CENSUS_SECONDS:
            self._room = sum(self._fit(node["Resources"]) for node in ray.nodes() if node["Alive"])
            self._counted = time.monotonic()
        return int(min(self._room, self._limit))

    def _fit(self, resources: dict[str, float]) -> int:
        count = resources.get("CPU", 0) / self._options.cpus_per_worker
        if self._options.memory_bytes:
            count = min(count, resources.get("memory", 0) / self._options.memory_bytes)
        return int(count + 1e-9)

    def resize(self, useful: float) -> None:
        """Ask for as many actors as there is use for, up to twice the cluster's room."""
        if self._private is not None and not self._private.running:
            raise ClusterError("Ray stopped: one of its processes was killed")
        room = self.room
        wanted = min(useful, self._limit, room + max(room, LEAST_DEMAND))
        while len(self.members) < wanted:
            actor = self._actor_class.remote(self._options.threads, self._environment)
            self.members.append(Member(actor, actor.version.remote()))
        now = time.monotonic()
        if self._private is None and len(self.members) > wanted:
            for member in reversed(self.members.copy()):
                spare = not member.calls and now - member.last_used > IDLE_SECONDS
                if spare and len(self.members) > wanted:
                    self.dismiss(member)
        self._report_waiting(now)

    def _report_waiting(self, now: float) -> None:
        if self._private is not None or self.ready:
            self._waiting_since = None
        elif self._waiting_since is None:
            self._waiting_since = now
        elif now - self._waiting_since > PATIENCE_SECONDS:
            self._waiting_since = math.inf
            memory = self._options.memory_per_worker
            logger.warning(
                "Waiting for a node of the cluster with %g CPU%s free.",
                self._options.cpus_per_worker,
                f" and {memory:g} GB" if memory else "",
            )

    def answered(self, seconds: float) -> list[Member]:
        """Wait for members whose oldest batch has ended; new actors are admitted on the way."""
        waiting = {member.awaited: member for member in self.members if member.awaited is not None}
        references = list(waiting)
        ended, _ = ray.wait(references, timeout=seconds)
        if ended and len(references) > 1:
            ended, _ = ray.wait(references, num_returns=len(references), timeout=0)
        members = [waiting[reference] for reference in ended]
        working = [member for member in members if member.calls]
        for member in members:
            if member.greeting is not None:
                self._admit(member)
        return working

    def _admit(self, member: Member) -> None:
        try:
            version = ray.get(member.greeting)
        except ray.exceptions.RayError as error:
            if getattr(error, "actor_init_failed", False):
                raise ClusterError(
                    f"a worker could not start: {_last_line(error)}."
                    " Every node needs the same Python, Ray and evosweep."
                ) from error
            self.bury(member, error)
            return
        if version and self._version and version != self._version:
            raise ClusterError(
                f"a node of the cluster has evosweep {version}, but this one has {self._version}"
            )
        member.greeting = None

    def collect(self, member: Member) -> tuple[Batch, Any]:
        """A member's oldest batch and its answer. Raises RayError if the actor is gone."""
        answer = ray.get(member.calls[0][0])
        self._deaths = 0
        member.last_used = time.monotonic()
        return member.calls.popleft()[1], answer

    def bury(self, member: Member, error: Exception) -> None:
        self.dismiss(member)
        self._deaths += 1
        if self._deaths > DEATHS_PER_WORKER * max(1, self.room, len(self.members)):
            raise ClusterError(
                f"{self._deaths} workers in a row died; the last with: {_last_line(error)}"
            ) from error

    def dismiss(self, member: Member) -> None:
        self.members.remove(member)
        if self._private is None or self._private.running:
            ray.kill(member.actor)

    def close(self) -> None:
        for member in self.members.copy():
            self.dismiss(member)


def _last_line(error: Exception) -> str:
    return (str(error).strip().splitlines() or [type(error).__name__])[-1]
