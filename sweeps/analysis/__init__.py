"""From a result directory to answers: distributions, fair comparisons, figures and a report.

    print(sweeps.analysis.compare("results/demo", by="algorithm").verdict)

Each function takes a result directory, its URI or rows from `sweeps.run` or `sweeps.load`; those
that need no traces also take a DataFrame of your own. `by` names the columns that make the groups,
and `where` filters the rows. Fitness is never pooled across problems. See docs/analysis.md.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
