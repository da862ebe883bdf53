from .distributions import summary as summary
