"""The errors of the levels of two valence electrons, in hartree. See docs/accuracy.md."""

from collections.abc import Mapping

from hpc_lccsd.methods.method import MBPT2, Method
from hpc_lccsd.methods.pair_records import PairLevel, PairRecord, PairWave
from hpc_lccsd.methods.records import Record
from hpc_lccsd.numerics.uncertain import BASIS, BY_PART, OMITTED, SPACE, TRUNCATION, ZERO, Uncertain

_UNFITTED, _LOWERED = 0.15, 0.3  # of a wave's correlation, if no level of the ion fixes it
SCREENING, _SECOND_ORDER_SCREENING = 0.05, 0.15  # of what the core adds to V
_OWN = 0.5  # of such an error, which a term has to itself
_SPECTATOR, _SOFTEST = 0.05, 1.5  # of the correlation, for each unit of softness; and its limit
_FINE_STRUCTURE = 0.001, 0.025  # of a term's splitting; and more, for each unit of softness
_OPEN_CORE = 0.05  # of a level's correlation with the core, if core-excited levels may be near
_DEGENERATE = 0.02, 0.3  # of the pair's repulsion; and among the core-excited levels themselves
_UNSOLVED = 0.1  # of the correlation of the orbitals whose doubles stay at first order
_TAIL, _BREIT = 0.5, 0.2  # of the pair's own


def of_ion(wave: PairWave, error: Uncertain | None, method: Method) -> Uncertain:
    """`error` is that of the level that lambda was fitted to. All waves share half its variance."""
    if error is None:
        share = _LOWERED if wave.lowered else max(_UNFITTED, method.error * (method == MBPT2) / 3)
        return TRUNCATION.error(share * wave.correlation, "unfitted", wave.l)
    sizes = [size / 2**0.5 for size in error.budget.values()]
    shared = (
        part.error(size, "ion", name)
        for part, size in zip(BY_PART[:3], sizes, strict=False)
        for name in ("all", wave.l)
    )
    return sum(shared, TRUNCATION.error(wave.misfit or 0, "misfit", wave.kappa))


def omitted_by_ion(record: Record) -> Uncertain:
    """Breit, QED and recoil have signs, so each is one source for all the waves."""
    return sum((OMITTED.error(x, "ion", i) for i, x in enumerate(record.omitted_parts)), ZERO)


def shares(record: PairRecord, level: PairLevel) -> dict[int, float]:
    """By kappa: how many electrons of the ion's lowest level are as near the core as the pair."""
    waves = zip(record.waves, level.correlation, strict=True)
    return {x.kappa: own / x.correlation if x.correlation else 0.0 for x, own in waves}


def softness(record: PairRecord, level: PairLevel) -> float:
    """The two electrons' repulsion, over the least energy that excites the core."""
    return min(abs(level.repulsion) / record.core_gap, _SOFTEST)


def _of_interaction(record: PairRecord, level: PairLevel, method: Method) -> Uncertain:
    """Each error is shared by all levels, and a term has a part of it to itself as well."""
    term, soft = level.multiplet or level.name, softness(record, level)
    sizes = {
        "V": (_SECOND_ORDER_SCREENING if method == MBPT2 else SCREENING) * level.added,
        "lambda in V": sum(
            (x.scale - 1) * y for x, y in zip(record.waves, level.screening, strict=True)
        ),
        # While one electron excites the core, the other repels it differently, which h and V lack.
        "spectator": _SPECTATOR * soft * (1 + soft) * sum(level.correlation),
    }
    own = (TRUNCATION.error(_OWN * (1 + soft) * x, name, term) for name, x in sizes.items())
    return sum((TRUNCATION.error(x, name) for name, x in sizes.items()), sum(own, ZERO))


def _of_fine_structure(record: PairRecord, level: PairLevel) -> Uncertain:
    term = [x.energy for x in record.levels if x.multiplet == level.multiplet and x.label]
    share = _FINE_STRUCTURE[0] + _FINE_STRUCTURE[1] * softness(record, level)
    offset = level.energy - min(term, default=level.energy)
    return TRUNCATION.error(share * offset, "fine structure", level.multiplet)


def level_error(
    record: PairRecord,
    level: PairLevel,
    method: Method,
    errors: Mapping[int, Uncertain],
    omitted: Mapping[int, Uncertain],
) -> Uncertain:
    """`errors` and `omitted` are the ion's, by kappa."""
    total = _of_interaction(record, level, method) + _of_fine_structure(record, level)
    for wave, *through in zip(record.waves, level.correlation, level.screening, strict=True):
        total += errors[wave.kappa] * (sum(through) / (wave.correlation or 1))
    correlation, term = sum(level.correlation), level.multiplet or level.name
    total += TRUNCATION.error(_OPEN_CORE * level.open_core * correlation, "open core", level.name)
    mixing = _DEGENERATE[level.open_core] * level.degeneracy * level.repulsion
    total += TRUNCATION.error(mixing, "near degeneracy", term)
    total += SPACE.error(_UNSOLVED * level.unsolved / 2 * correlation, "valence space", term)
    total += BASIS.error((_TAIL if record.choices["extrapolate"] else 1) * level.tail, "pair")
    near_core = shares(record, level)
    lacking = sum((x * near_core[kappa] for kappa, x in omitted.items()), ZERO)
    # Without it, the pair's Breit interaction is taken to be half of what the ion lacks.
    of_ion = lacking.errors.get(OMITTED.named("ion", 0), 0)
    breit = of_ion / 2 if level.breit is None else _BREIT * level.breit
    return total + lacking + OMITTED.error(breit, "Breit", level.name)
