from .pipeline import align as align
