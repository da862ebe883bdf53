"""Where work runs, and with what share of each machine."""

import math
import os
import sys
from dataclasses import dataclass

SMALLEST_CPU_SHARE = 0.01


class ClusterError(Exception):
    """The cluster cannot be started, reached or used; the message is meant for the user.

    except cluster.ClusterError as error: print(error)
    """


class Unfit(ClusterError):
    """Raised by work to say that its node cannot do it rightly."""


@dataclass(frozen=True)
class Options:
    """`address` joins a cluster; without it, or RAY_ADDRESS, a private Ray is started."""

    address: str | None = None
    workers: int | None = None
    in_process: bool = False
    cpus_per_worker: float = 1.0
    memory_per_worker: float | None = None  # GB

    def __post_init__(self) -> None:
        workers, cpus, memory = self.workers, self.cpus_per_worker, self.memory_per_worker
        if workers is not None and not (workers >= 1 and workers % 1 == 0):
            raise ClusterError(f"workers must be a whole number, at least 1, not {workers!r}")
        if not (SMALLEST_CPU_SHARE <= cpus <= 1 or (cpus > 1 and cpus % 1 == 0)):
            raise ClusterError(
                f"CPUs per worker must be a whole number or lie between {SMALLEST_CPU_SHARE} and 1,"
                f" not {cpus!r}"
            )
        if memory is not None and not 0 < memory < math.inf:
            raise ClusterError(f"memory per worker must be a positive number of GB, not {memory!r}")
        if self.in_process and self.address:
            raise ClusterError("work runs either in this process or at an address, not both")

    @property
    def cluster_address(self) -> str | None:
        """The cluster to join, if any. Ray's own word for a private one is "local"."""
        address = (self.address or os.environ.get("RAY_ADDRESS", "")).strip()
        return None if address in ("", "local") else address

    @property
    def leaves_the_choice(self) -> bool:
        """Nothing says where work is to run: no option, no RAY_ADDRESS and no `ray.init`."""
        is_connected = "ray" in sys.modules and sys.modules["ray"].is_initialized()
        return self == Options() and not os.environ.get("RAY_ADDRESS") and not is_connected

    @property
    def threads(self) -> int:
        return math.ceil(self.cpus_per_worker)

    @property
    def memory_bytes(self) -> int | None:
        return None if self.memory_per_worker is None else math.ceil(self.memory_per_worker * 1e9)
