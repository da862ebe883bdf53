"""From a result directory to answers: distributions, fair comparisons, figures and a report.

    print(sweeps.analysis.compare("results/demo", by="algorithm").verdict)

Each function takes a result directory, its URI or a DataFrame from `sweeps.load`; those that need
traces take no DataFrame. `by` names the columns that make the groups, and `where` filters the
rows. Fitness is never pooled across problems. See docs/analysis.md.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
