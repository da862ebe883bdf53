"""Sweeps of evolutionary algorithms: studies, runs and their analysis.

    runs = sweeps.run("demo", out="results/demo")
    print(sweeps.summary(runs))

The names here are the public interface. Each is imported when it is first used.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
