"""Start or join Ray, and map batches of work over a pool of actors.

Importing this package does not import Ray; the first use of a pool does.
"""

from cluster.options import ClusterError, Options
from cluster.outcomes import Done, Lost
from cluster.pool import Pool

__all__ = ["ClusterError", "Done", "Lost", "Options", "Pool"]
