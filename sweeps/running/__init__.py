"""From a study to stored rows: planning, the work of a worker, and the driver."""
