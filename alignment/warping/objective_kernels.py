"""The compiled fitness of a warp. `WarpObjective.kernel` lists the items of `data`."""

from typing import Any

from alignment.warping.interpolation import STEEPEST, interpolate
from sweeps.compiled import floats, inlined, lanes, objective_kernel
from sweeps.compiled.lanes import WIDTH, fma, load, splat, store, where_less

BASIS, CHECKS, REFERENCE, SAMPLE, LIMITS, PLACES, WARPED = range(7)
SCANS, LAST, LEAST_SLOPE, LEAST_INSIDE, WORST, WINDOW = range(6)


@inlined
def _combine(table: Any, length: int, at: int, genomes: Any, row: int) -> Any:
    """Eight columns of the table's first row plus each further row times its gene."""
    total = load(table, at)
    for gene in range(genomes.shape[1]):
        total = fma(load(table, (gene + 1) * length + at), genomes[row, gene], total)
    return total


@inlined
def _inspect(genomes: Any, row: int, table: Any, count: int, limits: Any) -> tuple[float, bool]:
    """How far the warp is from allowed (0 if it is), and whether it is steep."""
    fold, steep, inside = splat(0.0), splat(0.0), splat(0.0)
    last, least = limits[LAST], limits[LEAST_SLOPE]
    for at in range(0, count, WIDTH):
        slope = _combine(table, 2 * count, at, genomes, row)
        place = _combine(table, 2 * count, count + at, genomes, row)
        fold += where_less(least, slope, 0.0, least - slope)
        steep += where_less(slope, STEEPEST, 0.0, 1.0)
        inside += where_less(place, 0.0, 0.0, where_less(last, place, 0.0, 1.0))
    outside = max(0.0, limits[LEAST_INSIDE] * count - lanes.total(inside))
    return (lanes.total(fold) + outside) / count, lanes.total(steep) > 0


@inlined
def _check_count(genomes: Any, data: Any) -> int:
    return len(floats(data, CHECKS)) // (2 * (genomes.shape[1] + 1))


@inlined
def _place(genomes: Any, row: int, basis: Any, places: Any, last: float) -> None:
    """Write where each scan lands in the reference."""
    for at in range(0, len(places), WIDTH):
        store(places, at, lanes.clip(_combine(basis, len(places), at, genomes, row), 0.0, last))


@objective_kernel
def rmse(genomes: Any, fitness: Any, data: Any) -> None:
    """Schwartz's figure 16."""
    reference, sample = floats(data, REFERENCE), floats(data, SAMPLE)
    limits, places = floats(data, LIMITS), floats(data, PLACES)
    length, scans, count = len(places), int(limits[SCANS]), _check_count(genomes, data)
    traces, tail = len(sample) // length, length - WIDTH
    stride = len(reference) // traces
    for row in range(len(genomes)):
        violation, steep = _inspect(genomes, row, floats(data, CHECKS), count, limits)
        if violation != 0:
            fitness[row] = limits[WORST] + violation
            continue
        _place(genomes, row, floats(data, BASIS), places, limits[LAST])
        squares = splat(0.0)
        for trace in range(traces):
            start, own = trace * stride, trace * length
            for at in range(0, tail, WIDTH):
                miss = interpolate(reference, start, load(places, at), steep)
                miss -= load(sample, own + at)
                squares = fma(miss, miss, squares)
            miss = interpolate(reference, start, load(places, tail), steep)
            miss = where_less(lanes.ramp(), scans - tail, miss - load(sample, own + tail), 0.0)
            squares = fma(miss, miss, squares)
        fitness[row] = (lanes.total(squares) / (traces * scans)) ** 0.5


@objective_kernel
def quadratic_rmse(genomes: Any, fitness: Any, data: Any) -> None:
    """`rmse` for one trace and a line or parabola, whose places follow by forward differences."""
    reference, sample = floats(data, REFERENCE), floats(data, SAMPLE)
    limits, differences = floats(data, LIMITS), floats(data, BASIS)
    scans, last, count = int(limits[SCANS]), limits[LAST], _check_count(genomes, data)
    tail = len(sample) - WIDTH
    for row in range(len(genomes)):
        violation, steep = _inspect(genomes, row, floats(data, CHECKS), count, limits)
        if violation != 0:
            fitness[row] = limits[WORST] + violation
            continue
        place = _combine(differences, 3 * WIDTH, 0, genomes, row)
        advance = _combine(differences, 3 * WIDTH, WIDTH, genomes, row)
        bend = _combine(differences, 3 * WIDTH, 2 * WIDTH, genomes, row)
        squares = splat(0.0)
        for at in range(0, tail, WIDTH):
            miss = interpolate(reference, 0, lanes.clip(place, 0.0, last), steep) - load(sample, at)
            squares = fma(miss, miss, squares)
            place += advance
            advance += bend
        miss = interpolate(reference, 0, lanes.clip(place, 0.0, last), steep) - load(sample, tail)
        miss = where_less(lanes.ramp(), scans - tail, miss, 0.0)
        fitness[row] = (lanes.total(fma(miss, miss, squares)) / scans) ** 0.5


@objective_kernel(reorder=True)
def one_minus_cosine(genomes: Any, fitness: Any, data: Any) -> None:
    """1 − WCC, or with a window of 0, 1 − Pearson's correlation.

    The sample comes already centred or weighted by the triangle, and divided by its norm.
    """
    reference, sample = floats(data, REFERENCE), floats(data, SAMPLE)
    limits, places, padded = floats(data, LIMITS), floats(data, PLACES), floats(data, WARPED)
    length, scans, window = len(places), int(limits[SCANS]), int(limits[WINDOW])
    traces = len(sample) // length
    stride = len(reference) // traces
    warped, count = padded[window:], _check_count(genomes, data)
    for row in range(len(genomes)):
        violation, steep = _inspect(genomes, row, floats(data, CHECKS), count, limits)
        if violation != 0:
            fitness[row] = limits[WORST] + violation
            continue
        _place(genomes, row, floats(data, BASIS), places, limits[LAST])
        product, norm = 0.0, 0.0
        for trace in range(traces):
            products = splat(0.0)
            for at in range(0, length, WIDTH):
                values = interpolate(reference, trace * stride, load(places, at), steep)
                products = fma(values, load(sample, trace * length + at), products)
                store(warped, at, values)
            store(warped, scans, splat(0.0))
            product += lanes.total(products)
            running = 0.0
            if window:
                for at in range(scans + window - 1):
                    running += warped[at] - padded[at]
                    norm += running * running
            else:
                for at in range(scans):
                    running += warped[at]
                for at in range(scans):
                    norm += (warped[at] - running / scans) ** 2
        fitness[row] = 1 - product / norm**0.5 if norm > 1e-20 else 1.0
