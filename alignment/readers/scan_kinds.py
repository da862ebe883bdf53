"""MS1 scans of different kinds: telling them apart, naming them and choosing among them.

An ion is absent from the scans of another window, voltage or function, so a run that mixed them
would have zeros between the points of every peak.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from alignment.readers.channels import listing, shorten
from sweeps.io import note
from sweeps.plugin import Floats, InputError

Window = tuple[float, float]
Mask = NDArray[np.bool_]

POLARITIES = ("positive", "negative")
MODES = ("full", "SIM", "zoom", "calibration")  # in the order of preference
_RARE = 0.05  # of the commonest kind's scans; fewer are a tuning or a check, not the run
_RHYTHM = 0.6  # of a window's returns that keep the beat; a coin toss gives under a third
_SEGMENT = 3  # scans in a row; fewer are a stray, not a part of the method
_HANDOVER = 0.2  # of the shorter of two segments, by which they may overlap

_AMOUNT = r"\d{1,6}(?:\.\d{1,9})?"
_WORDS = re.compile(
    rf"""(?ix)[\s,]*(?:
    (?P<trace>tic|bpc) | (?P<mode>full|sim|zoom|calibration)(?:\ scans?)?
    | function[\ =]?(?P<function>\d{{1,4}}) | (?P<analyser>[a-z]{{2,4}}ms)
    | (?:m/?z\ ?)?(?P<low>{_AMOUNT})\ ?[-–]\ ?(?P<high>{_AMOUNT})
    | (?P<energy>{_AMOUNT})\ ?ev | (?:faims\ ?)?(?P<voltage>[+-]?{_AMOUNT})\ ?v
    | (?P<polarity>pos(?:itive)?|neg(?:ative)?|[+-])
    )(?:[\s,]+|$)"""
)
_SAME_WINDOW = 0.051  # m/z; names give a window to one decimal
_MOST_KINDS = 100  # more, with hardly two scans each, are a setting that is ramped
_WIDE_WINDOW = 20  # m/z; narrower windows select ions, and may truly differ by 1


class ScanKind(NamedTuple):
    """The settings that a scan was taken with, as far as the file states them."""

    mode: str = "full"
    function: int | None = None
    analyser: str | None = None
    voltage: float | None = None  # FAIMS compensation
    energy: float | None = None  # of fragmentation without a precursor
    window: Window | None = None

    def words(self) -> list[str]:
        return [
            self.mode,
            f"function {self.function}" * (self.function is not None),
            self.analyser or "",
            "" if self.voltage is None else f"{self.voltage:g} V",
            "" if self.energy is None else f"{self.energy:g} eV",
            "" if self.window is None else "m/z {:g}-{:g}".format(*self.window),
        ]

    def with_filter(self, text: str) -> "ScanKind":
        """Add what a Thermo filter says: "FTMS + p NSI cv=-45.00 SIM ms [449.00-452.00]"."""
        found = re.search(rf"\[({_AMOUNT})-({_AMOUNT})", text)
        analyser = re.match(r"[A-Z]{2,4}MS\b", text)
        settings = dict(re.findall(rf"\b(cv|sid)=(-?{_AMOUNT})", text))
        return self._replace(
            mode="SIM" if " SIM " in text else "zoom" if " Z ms" in text else self.mode,
            analyser=analyser[0] if analyser else None,
            voltage=float(settings["cv"]) if "cv" in settings else self.voltage,
            energy=float(settings["sid"]) if "sid" in settings else self.energy,
            window=(float(found[1]), float(found[2])) if found else self.window,
        )


def stated_number(text: str | None) -> float | None:
    """A scan's setting; None where it is missing or unusable, which is no reason to refuse."""
    try:
        value = float(text or "")
    except ValueError:
        return None
    return value if abs(value) < 1e6 else None


def stated_window(low: float | None, high: float | None) -> Window | None:
    return (low, high) if low is not None and high is not None and 0 <= low <= high < 1e6 else None


@dataclass(frozen=True)
class Request:
    """What is asked of a file. If `is_for_scans`, the channel says nothing but which scans."""

    channel: str | None = None
    is_for_scans: bool = True
    trace: str | None = None
    polarity: str | None = None
    words: frozenset[str] = frozenset()
    window: Window | None = None
    mz: float | None = None
    tolerance: float | None = None

    def takes(self, kind: ScanKind) -> bool:
        if self.window and not (
            kind.window and np.allclose(self.window, kind.window, 0, _SAME_WINDOW)
        ):
            return False
        return self.words <= {word.lower() for word in kind.words()}


def polarity_of(word: str) -> str | None:
    signs = dict(zip("+-", POLARITIES, strict=True))
    return (signs | {p[:n]: p for p in POLARITIES for n in (3, len(p))}).get(word.strip().lower())


def parse_request(
    channel: str | None, polarity: str | None, mz: float | None, tolerance: float | None
) -> Request:
    """Understand a channel such as "TIC negative", "SIM m/z 449-452", "function 2" or "-65 V"."""
    if polarity is not None:
        asked, polarity = polarity, polarity_of(polarity)
        if polarity is None:
            raise InputError(f'polarity must be positive or negative, not "{shorten(asked)}"')
    said: dict[str, str] = {}
    position = 0
    while channel is not None and (position < len(channel) or not said):
        if not (found := _WORDS.match(channel, position)):
            return Request(channel, False, polarity=polarity, mz=mz, tolerance=tolerance)
        said |= {key: text.lower() for key, text in found.groupdict().items() if text}
        position = found.end()
    named = polarity_of(said.get("polarity", ""))
    if named and polarity not in (None, named):
        raise InputError(f"the channel is {named} but the polarity {polarity}; give only one")
    forms = {"function": "function {:g}", "voltage": "{:g} v", "energy": "{:g} ev"}
    words = {form.format(float(said[key])) for key, form in forms.items() if key in said}
    words |= {said[key] for key in ("mode", "analyser") if key in said}
    window = (float(said["low"]), float(said["high"])) if "low" in said else None
    trace, polarity = said.get("trace"), named or polarity
    return Request(channel, True, trace, polarity, frozenset(words), window, mz, tolerance)


def choose_scans(
    kinds: Sequence[ScanKind], times: Floats, hold_ion: Mask, request: Request, label: str
) -> Mask:
    """The scans of the best kind that `request` takes, and of those that continue it in time.

    `hold_ion` marks the scans with a point at the m/z that is asked for, if one is.
    """
    if kinds.count(kinds[0]) == len(kinds) and request.takes(kinds[0]):
        return np.ones(len(kinds), bool)
    groups: dict[ScanKind, list[int]] = defaultdict(list)
    for scan, kind in enumerate(_with_set_windows(kinds)):
        groups[kind].append(scan)
    if len(groups) > max(_MOST_KINDS, len(kinds) / 2):
        groups = {ScanKind(): list(range(len(kinds)))}
    names = _names(list(groups))
    offered = [kind for kind in groups if request.takes(kind)]
    if not offered:
        raise InputError(
            f'{label}: there are no MS1 scans of the kind "{shorten(request.channel or "")}"; '
            f"choose from {listing(list(names.values()))}"
        )
    with_ion = {kind for kind in offered if hold_ion[groups[kind]].any()}
    if (mz := request.mz) is not None and with_ion:
        covering = {k for k in offered if k.window is None or k.window[0] <= mz <= k.window[1]}
        offered = [kind for kind in offered if kind in with_ion or kind in covering]
    most = max(len(groups[kind]) for kind in offered)
    offered.sort(
        key=lambda kind: (
            kind.mode == "calibration",
            kind not in with_ion,
            len(groups[kind]) < _RARE * most,
            MODES.index(kind.mode),
            kind.energy or 0,
            kind.function or 0,
        )
    )
    chosen, joined = _join(offered, groups, times)
    read = listing([names[kind] for kind in joined], 4)
    if others := [name for kind, name in names.items() if kind not in joined]:
        if not (request.words or request.window) or len(joined) < len(offered):
            note(
                f"note: {label}: the MS1 scans are of several kinds; read {read} "
                f"({chosen.sum()} of {len(kinds)} scans); --channel also takes {listing(others)}"
            )
    elif len(joined) > 1:
        note(f"note: {label}: joined the MS1 scans of {read}, which follow one another")
    return chosen


def _join(
    offered: list[ScanKind], groups: dict[ScanKind, list[int]], times: Floats
) -> tuple[Mask, list[ScanKind]]:
    """The scans of the first kind, with those of each other that has a time to itself."""
    first, *rest = offered
    chosen, joined = np.zeros(len(times), bool), [first]
    chosen[groups[first]] = True
    taken = np.sort(times[chosen])
    for kind in rest:
        scans = np.array(groups[kind])
        own = times[scans]
        if kind.mode == "calibration" or (
            kind.function != first.function and len(scans) < _SEGMENT
        ):
            continue  # A lock mass may be measured just once, before the run.
        gaps = np.searchsorted(taken, own)
        free = (gaps == 0) | (gaps == len(taken))
        overlap = min(own.max(), taken[-1]) - max(own.min(), taken[0])
        if overlap > _HANDOVER * min(np.ptp(own), taken[-1] - taken[0]) or not free.any():
            # Only a whole stretch may fill a gap in the middle, and only with scans of like mode.
            filled, counts = np.unique(gaps, return_counts=True)
            free = np.isin(gaps, filled[counts >= max(_SEGMENT, _HANDOVER * len(own))])
            if kind.mode != first.mode or free.mean() < 1 - _HANDOVER:
                continue
        chosen[scans[free & ~np.isin(own, taken)]] = True
        joined.append(kind)
        taken = np.sort(times[chosen])
    return chosen, joined


def _with_set_windows(kinds: Sequence[ScanKind]) -> list[ScanKind]:
    """Keep the windows that the method set. Many converters give each scan's observed range."""
    distinct = dict.fromkeys(kinds)
    steady = _steady_windows([kind.window for kind in distinct if kind.window])
    windows = [steady[kind.window] if kind.window else None for kind in kinds]
    bare = {kind: kind._replace(window=None) for kind in distinct}
    families: dict[ScanKind, list[Window | None]] = defaultdict(list)
    for kind, window in zip(kinds, windows, strict=True):
        families[bare[kind]].append(window)
    # An analyser is known from a Thermo filter only, and that holds the window as it was set.
    are_set = {kind: kind.analyser or _keep_a_beat(own) for kind, own in families.items()}
    return [
        kind._replace(window=window) if are_set[bare[kind]] else bare[kind]
        for kind, window in zip(kinds, windows, strict=True)
    ]


def _steady_windows(windows: list[Window]) -> dict[Window, Window]:
    """One window for all that differ only as a calibration drifts: by 1 m/z, if they are wide."""
    steady: dict[Window, Window] = {}
    known: set[Window] = set()
    for low, high in windows:
        if high - low < _WIDE_WINDOW:
            steady[low, high] = round(low, 1), round(high, 1)
            continue
        near = [(round(low) + a, round(high) + b) for a in (0, -1, 1) for b in (0, -1, 1)]
        steady[low, high] = next((window for window in near if window in known), near[0])
        known.add(steady[low, high])
    return steady


def _keep_a_beat(windows: list[Window | None]) -> bool:
    """Whether the windows besides the commonest come round at steady intervals, or never return.

    Scans in a row count once, since an observed range also lasts while its ions elute.
    """
    counts = Counter(windows)
    starts: dict[Window | None, list[int]] = defaultdict(list)
    for scan, window in enumerate(windows):
        if not scan or window != windows[scan - 1]:
            starts[window].append(scan)
    del starts[counts.most_common(1)[0][0]]
    rounds = [own for window, own in starts.items() if len(own) > 1 or counts[window] < _SEGMENT]
    on_beat = sum(int((np.diff(own, 2) == 0).sum()) for own in rounds if len(own) > 2)
    return on_beat >= _RHYTHM * sum(max(1, len(own) - 2) for own in rounds)


def _names(kinds: list[ScanKind]) -> dict[ScanKind, str]:
    """Each kind by what sets it apart."""
    words = [kind.words() for kind in kinds]
    differ = [len(kinds) == 1 or len(set(column)) > 1 for column in zip(*words, strict=True)]
    return {
        kind: " ".join(word for word, said in zip(own, differ, strict=True) if word and said)
        or kind.mode
        for kind, own in zip(kinds, words, strict=True)
    }
