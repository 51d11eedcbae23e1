"""The errors of the levels of two valence electrons, in hartree. See docs/accuracy.md."""

from collections.abc import Mapping

from hpc_lccsd.methods.method import MBPT2, Method
from hpc_lccsd.methods.pair_records import PairLevel, PairRecord, PairWave
from hpc_lccsd.methods.records import Record
from hpc_lccsd.numerics.uncertain import BASIS, BY_PART, OMITTED, SPACE, TRUNCATION, ZERO, Uncertain

_UNFITTED, _LOWERED = 0.15, 0.3  # of a wave's correlation, if no level of the ion fixes it
_SCREENING, _SECOND_ORDER_SCREENING = 0.05, 0.15  # of what the core adds to V
_OWN = 0.5  # of that error, which a term has to itself
_OPEN_CORE = 0.05  # of a level's correlation with the core, if core-excited levels may be near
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


def level_error(
    record: PairRecord,
    level: PairLevel,
    method: Method,
    errors: Mapping[int, Uncertain],
    omitted: Mapping[int, Uncertain],
) -> Uncertain:
    """`errors` and `omitted` are the ion's, by kappa."""
    total, term, near_core = ZERO, level.multiplet or level.name, shares(record, level)
    for wave, through_h, through_v in zip(
        record.waves, level.correlation, level.screening, strict=True
    ):
        total += errors[wave.kappa] * ((through_h + through_v) / (wave.correlation or 1))
    lacking = sum((x * near_core[kappa] for kappa, x in omitted.items()), ZERO)
    screening = (_SECOND_ORDER_SCREENING if method == MBPT2 else _SCREENING) * level.added
    total += TRUNCATION.error(screening, "V") + TRUNCATION.error(_OWN * screening, "V", term)
    correlation = sum(level.correlation)
    total += TRUNCATION.error(_OPEN_CORE * level.open_core * correlation, "open core", level.name)
    total += SPACE.error(_UNSOLVED * level.unsolved / 2 * correlation, "valence space", term)
    total += BASIS.error((_TAIL if record.choices["extrapolate"] else 1) * level.tail, "pair")
    # Without it, the pair's Breit interaction is taken to be as large as what the ion lacks.
    breit = (
        lacking.errors.get(OMITTED.named("ion", 0), 0)
        if level.breit is None
        else _BREIT * level.breit
    )
    return (
        total
        + lacking
        + OMITTED.error(breit / (2 if level.breit is None else 1), "Breit", level.name)
    )
