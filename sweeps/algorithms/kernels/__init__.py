"""The compiled half of each algorithm.

An engine module has `start(settings, box, genomes, fitness)`, which builds its state from the
evaluated first population, and `evolve(ledger, rng, box, *state)`, which runs generations until
the ledger says to pause. Nothing is allocated after `start`.
"""
