"""The error that the store raises."""


class StoreError(Exception):
    """A result directory cannot be used. The message names it, the cause and what to do.

    except results_schema.StoreError as error: print(error)
    """
