"""From the options of a command to data and a model."""

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from bayesdeg.cli.options import Modelling, Reading, flag, given
from bayesdeg.cli.terminal import note
from bayesdeg.core.threshold import resolve_threshold
from bayesdeg.data.columns import find_labels
from bayesdeg.data.covariates import columns_of
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.history import FailureHistory
from bayesdeg.data.lifetimes import Lifetimes
from bayesdeg.data.schema import Schema, as_direction, as_unit
from bayesdeg.errors import DataError
from bayesdeg.inference.choice import Choice
from bayesdeg.inference.loading import is_fit_file
from bayesdeg.inference.model import Model
from bayesdeg.inference.registry import model_class
from bayesdeg.inference.repairs import RepairModel
from bayesdeg.inference.selection import choose_model, kinds_for, make_model
from bayesdeg.inference.wear import WearFit
from bayesdeg.io import names
from bayesdeg.io.files import open_grid
from bayesdeg.io.header import find_table
from bayesdeg.io.long import named_like
from bayesdeg.io.reading import fleet_in
from bayesdeg.io.reading_failures import history_in, is_failure_log, lifetimes_in

#: The options that a file of failures takes.
_OF_FAILURES = ("sheet", "decimal", "dayfirst", "encoding", "unit", "time", "event", "means")
_ANSWERS = {"yes": True, "1": True, "no": False, "0": False}


@dataclass(frozen=True)
class Threshold:
    """What --threshold said: numbers, a column, or that it is to be estimated."""

    value: float | tuple[float, ...] | None = None
    column: str | None = None
    estimated: str | None = None

    @classmethod
    def parse(cls, texts: list[str] | None) -> "Threshold":
        """Tell which it is."""
        if not texts:
            return cls()
        try:
            numbers = tuple(float(part) for text in texts for part in text.split(","))
        except ValueError:
            if len(texts) > 1:
                raise DataError("--threshold takes numbers, or the name of one column.") from None
            return cls(estimated=texts[0]) if texts[0] in ("unknown", "random") else cls(column=texts[0])
        if not np.isfinite(numbers).all():
            raise DataError("--threshold must be a finite number: the reading at which a unit has failed.")
        return cls(numbers if numbers[1:] else numbers[0])


def refuse(options: Iterable[str], why: str) -> None:
    """Refuse options that would have no effect, rather than ignore them."""
    if flags := [flag(name) for name in options]:
        raise DataError(
            f"{', '.join(flags)} cannot be used {why}. Leave {'them' if flags[1:] else 'it'} out."
        )


def _split(texts: list[str] | None) -> list[str]:
    return [part.strip() for text in texts or () for part in text.split(",") if part.strip()]


def _number_or_name(text: str | None) -> float | str | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return text


def schema_of(reading: Reading, covariates: list[str], threshold: Threshold) -> Schema:
    """All that the options say of a file."""
    words = {}
    for text in reading.means or ():
        word, _, answer = text.rpartition("=")
        if not word or answer.strip().lower() not in _ANSWERS:
            raise DataError(f'--means takes WORD=yes or WORD=no, as in --means "scrapped=yes", not {text!r}.')
        words[word] = _ANSWERS[answer.strip().lower()]
    filters: dict[str, list[str]] = {}
    for text in reading.where or ():
        column, sign, value = (part.strip() for part in text.partition("="))
        if not (column and sign):
            raise DataError(f"--where takes COLUMN=VALUE, as in --where Type=WEAR, not {text!r}.")
        filters.setdefault(column, []).append(value)
    # A comma parts two columns, unless it stands within one name, as in "depth, mm".
    values = reading.value or []
    values = _split(values) if len(values) == 1 and ", " not in values[0] else values
    same = {field.name for field in fields(Schema)} - {"failures"}
    return replace(
        Schema(**{name: value for name, value in given(reading).items() if name in same}),
        unit=False if reading.unit == ["none"] else as_unit(list(dict.fromkeys(reading.unit or ()))),
        where=filters or None,
        initial_level=_number_or_name(reading.initial_level),
        value=tuple(values) or None,
        covariates=columns_of(covariates) or None,
        direction=as_direction(reading.direction),
        threshold=threshold.column,
        limit=threshold.value,
        words=words or None,
    )


def wear_schema(reading: Reading, covariates: list[str], threshold: Threshold) -> Schema:
    """What the options say of a file of readings. With --failures, the event is a column of that file."""
    refuse(
        given(Reading(gaps=reading.gaps, event=None if reading.failures else reading.event)),
        "with readings of wear",
    )
    if reading.resets_age is not None and reading.maintenance is None:
        note("Note: --resets-age and --keeps-age have no effect without a column of maintenance.")
    return replace(schema_of(reading, covariates, threshold), event=None)


def log_schema(reading: Reading, covariates: list[str], threshold: Threshold) -> Schema:
    """What the options say of a failure log."""
    refuse(given(reading, *_OF_FAILURES, "gaps", "layout"), "with a failure log")
    refuse(["threshold"] if threshold != Threshold() else [], "with a failure log")
    return schema_of(reading, covariates, threshold)


def is_for_logs(kind: str | None) -> bool:
    """Whether this names a model of failure logs. An unknown name is refused."""
    return kind is not None and issubclass(model_class(kind), RepairModel)


def covariates_of(modelling: Modelling) -> list[str]:
    """The covariates, however they were listed."""
    return [
        part for text in modelling.covariate or () for part in ([text] if ", " in text else _split([text]))
    ]


def read(
    path: Path, reading: Reading, kind: str | None, covariates: list[str], threshold: Threshold
) -> Fleet | FailureHistory:
    """A fleet, with any failure times joined to it, or a failure log. What was understood is printed."""
    log = is_for_logs(kind)
    if is_fit_file(path):
        raise DataError(
            f"{path} is a saved fit, and this needs a file of data. To use the fit: bayesdeg plan."
        )
    failed = log or (not reading.failures and (reading.gaps or reading.event is not None))
    if (
        not failed
        and not reading.value
        and not reading.failures
        and is_failure_log(path, reading.sheet, reading.encoding)
    ):
        try:
            return _from_failures(path, reading, kind, covariates, threshold)
        except DataError as error:
            raise DataError(
                f"{error} {path.name} was taken as a list of failures, as no column looks like readings. If "
                "one holds readings, name it with --value."
            ) from None
    if failed:
        return _from_failures(path, reading, kind, covariates, threshold)
    fleet = fleet_in(path, wear_schema(reading, covariates, threshold))
    note(fleet.understood)
    note(hint(fleet))
    if reading.failures is None:
        return fleet
    return fleet.with_failures(_failures(reading.failures, reading, Schema(fleet.schema.unit or None)))


def _from_failures(
    path: Path, reading: Reading, kind: str | None, covariates: list[str], threshold: Threshold
) -> Fleet | FailureHistory:
    """A file without readings, as a failure log or as lifetimes."""
    if is_for_logs(kind) or (kind is None and threshold == Threshold()):
        history = history_in(path, log_schema(reading, covariates, threshold))
        note(history.understood)
        return history
    unused = [*given(reading, *_OF_FAILURES, "initial_level"), *(["covariate"] if covariates else [])]
    refuse(unused, "with failure times alone")
    if isinstance(level := _number_or_name(reading.initial_level), str):
        raise DataError("With failure times alone, --initial-level takes a number.")
    lifetimes = lifetimes_in(path, schema_of(reading, [], Threshold()))
    note(lifetimes.understood)
    return Fleet.from_lifetimes(lifetimes, level or 0.0)


def hint(fleet: Fleet) -> str:
    """A note on --initial-level, where the readings start late or a column looks like it."""
    columns = [name for name in fleet.covariates if names.fit(name, "initial")]
    age, worn = fleet.age[fleet.first], np.abs(fleet.values[fleet.first])
    late = fleet.scale.rises and (age > 0).all() and np.median(worn) > 0.1 * np.nanmax(np.abs(fleet.values))
    if fleet.schema.initial_level is not None or not (columns or late):
        return ""
    level = f'"{columns[0]}"' if columns else "0"
    return (
        f"Note: units count from their first readings. If you know what a new one reads, say so, as in "
        f"--initial-level {level}: the wear until then is evidence too."
    )


def need_of_threshold(path: Path, reading: Reading) -> str:
    """What to say of a missing --threshold, with any columns that look like it."""
    try:
        columns = named_like(find_table(open_grid(path, reading.sheet, reading.encoding, 200)), "limit")
    except DataError:
        return ""
    offer = f', such as --threshold "{columns[0]}"' if columns else ""
    return f"A plan needs the reading at which a unit counts as failed. Give it with --threshold{offer}."


def _failures(path: Path, reading: Reading, saved: Schema | None = None) -> Lifetimes:
    """The file of --failures, which has columns and sheets of its own."""
    shared = Reading(
        **{name: getattr(reading, name) for name in _OF_FAILURES if name not in ("sheet", "unit", "time")}
    )
    lifetimes = lifetimes_in(path, schema_of(shared, [], Threshold()), saved)
    note(lifetimes.understood)
    return lifetimes


def later_readings(fit: WearFit, path: Path | None, reading: Reading, threshold: Threshold) -> Fleet | None:
    """The units of --data and --failures, read as the fit's were and joined to them."""
    if path is None:
        later = ("failures", "event", "means", "decimal", "dayfirst", "encoding") if reading.failures else ()
        refuse(given(reading, *later), "with a saved fit, unless --data names new readings")
        if reading.failures is None:
            return None
    fleet = fit.units(path, wear_schema(reading, [], threshold))
    note(fleet.understood if path else "")
    if reading.failures is None:
        return fleet
    lifetimes = _failures(reading.failures, reading, fit.data.schema.failures)
    # Units of the fit that the new readings leave out are not planned for.
    left_out = (find_labels(fit.data.units, lifetimes.units) >= 0) & (
        find_labels(fleet.units, lifetimes.units) < 0
    )
    return fit.units(fleet.with_failures(lifetimes.select(~left_out)))


def settings(
    modelling: Modelling, threshold: Threshold, failures: bool, passage: str | None
) -> dict[str, Any]:
    """The keywords of the model."""
    found = given(modelling, "model", "covariate", "unknown", "method", "draws", "sampler", "seed")
    for name in _split(modelling.unknown):
        if name not in ("t0", "x0"):
            raise DataError(f"--unknown takes t0 or x0, not {name!r}.")
        found[name] = "unknown"
    if modelling.covariate:
        found["covariates"] = covariates_of(modelling)
    if threshold.estimated or (failures and threshold.value is not None):
        found["threshold"] = threshold.estimated or threshold.value
    return found | ({"passage": passage} if passage else {})


def is_automatic(modelling: Modelling, wanted: dict[str, Any]) -> bool:
    """Whether the options leave the model open. A setting such as --shape asks for one of the papers'."""
    return modelling.model is None and modelling.method == "bayes" and set(wanted) <= {"covariates", "scale"}


def model_for(
    data: Fleet | FailureHistory,
    modelling: Modelling,
    threshold: Threshold,
    choose: bool,
    passage: str | None = None,
    automatic: bool = True,
) -> tuple[Model, Choice | None]:
    """The model that the options ask for; with ``choose``, the automatic one, or the best by BIC."""
    wanted = settings(modelling, threshold, isinstance(data, Fleet) and data.failures is not None, passage)
    if isinstance(data, Fleet) and threshold.value is not None:
        resolve_threshold(data, threshold.value)  # A wrong one is refused before anything is fitted.
    # The fleet holds a stated limit, and without one the automatic fit estimates it.
    shared = {name: value for name, value in wanted.items() if name != "threshold" or threshold.estimated}
    if (
        choose
        and automatic
        and isinstance(data, Fleet)
        and len(data.steps)
        and is_automatic(modelling, shared)
    ):
        return make_model("auto", **shared), None
    if not choose or (modelling.method == "regression" and isinstance(data, FailureHistory)):
        return make_model(modelling.model or kinds_for(data)[0], **wanted), None
    if modelling.method == "moments" and isinstance(data, Fleet):  # They exist for the plainest models only.
        wanted = {"shape": "linear", "unit_effects": False} | wanted
    choice = choose_model(data, modelling.model, **wanted)
    return choice.model, choice
