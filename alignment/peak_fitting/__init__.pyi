from .pipeline import peaks as peaks
