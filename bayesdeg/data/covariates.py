"""Covariates as columns of numbers, coded the same way for a fit and for later plans."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from bayesdeg.data.columns import Columns, listed
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.history import FailureHistory
from bayesdeg.errors import DataError
from bayesdeg.numerics.compiled import Array

#: Values of covariates by column.
Conditions: TypeAlias = Mapping[str, float | str]
#: Covariates as a user names them, or as `Covariates.to_json` gave them.
CovariateNames: TypeAlias = str | Sequence["str | Term | Mapping[str, object]"]

_Data = Fleet | FailureHistory
_BOLTZMANN = 8.617333262e-5  # eV per kelvin
_CALL = re.compile(r"(log|arrhenius|arrhenius_kelvin|category)\((.+)\)")


def arrhenius(column: str, *, kelvin: bool = False) -> str:
    """Make an Arrhenius covariate from a column of temperatures.

    Its coefficient is the activation energy in eV.

    Parameters
    ----------
    column : str
        The column.
    kelvin : bool
        Whether it is in kelvin; otherwise it is in degrees Celsius.

    Returns
    -------
    str
        The covariate, to put in a model's ``covariates``.

    Examples
    --------
    >>> bd.arrhenius("celsius")
    'arrhenius(celsius)'
    """
    return f"arrhenius{'_kelvin' if kelvin else ''}({column})"


def column_of(term: str) -> str:
    """The column that a covariate such as "log(load)" is made from."""
    return call[2] if (call := _CALL.fullmatch(term)) else term


def columns_of(terms: Sequence[str] | str | None) -> tuple[str, ...] | None:
    """The distinct columns that covariates are made from."""
    if terms is None:
        return None
    return tuple(
        dict.fromkeys(column_of(str(term)) for term in ([terms] if isinstance(terms, str) else terms))
    )


def effect(x: Array, coefficients: Sequence[float | Array]) -> Array:
    """exp(x . coefficients) for rows of a design, and coefficients that may hold draws: (rows, draws)."""
    return np.exp(sum((x[:, [at]] * beta for at, beta in enumerate(coefficients)), np.zeros((len(x), 1))))


@dataclass(frozen=True)
class Term:
    """One covariate: a number, centred on the fleet's mean, or a category, measured from its first level."""

    column: str
    transform: str = ""
    centre: float = 0.0
    spread: float = 1.0
    levels: Sequence[str] = ()

    @property
    def names(self) -> list[str]:
        """The names of its coefficients."""
        names = [f"beta_{self.column}_{level}" for level in self.levels[1:]] or [f"beta_{self.column}"]
        return [re.sub(r"[^\w.+-]+", "_", name).strip("_") for name in names]

    def code(self, table: Columns) -> Array:
        """Its columns of the design, with NaN where the table is empty."""
        if self.transform == "category":
            text = _labels(table[self.column])
            remedy = f"The fit knows {listed(self.levels, 12)}."
            table.refuse(
                (text.notna() & ~text.isin(self.levels)).to_numpy(),
                self.column,
                "{} is a new category",
                remedy,
            )
            marks = np.column_stack([(text == level).to_numpy(bool) for level in self.levels[1:]])
            return np.where(text.isna().to_numpy()[:, None], np.nan, marks)
        values = table.numbers(self.column) + (273.15 if self.transform == "arrhenius" else 0.0)
        if self.transform:
            table.refuse(
                values <= 0, self.column, f"{self.transform} of {{}} does not exist", "Correct the value."
            )
            values = np.log(values) if self.transform == "log" else -1 / (_BOLTZMANN * values)
        return (values - self.centre)[:, None]


def _labels(column: pd.Series) -> pd.Series:
    """Categories as text, so that 1, 1.0 and "1" are one."""
    codes, distinct = pd.factorize(column)
    words = [f"{word:.15g}" if isinstance(word, float) else str(word).strip() or None for word in distinct]
    return pd.Series(np.array([*words, None], dtype=object)[codes], dtype=object)


class Covariates:
    """The covariates of a model.

    Parameters
    ----------
    terms : sequence
        Column names; or "log(name)", "arrhenius(name)" or "category(name)"; or what `to_json` gave.
    """

    def __init__(self, terms: CovariateNames | None = None) -> None:
        given = [terms] if isinstance(terms, str) else list(terms or [])
        self.given = [Term(**term) if isinstance(term, Mapping) else term for term in given]  # type: ignore[arg-type]
        self.terms = [term for term in self.given if isinstance(term, Term)]

    def __bool__(self) -> bool:
        return bool(self.given)

    @property
    def names(self) -> list[str]:
        """The names of the coefficients."""
        return [name for term in self.terms for name in term.names]

    @property
    def is_fitted(self) -> bool:
        """Whether every term has its centre or its levels."""
        return len(self.terms) == len(self.given)

    @property
    def headline(self) -> list[str]:
        """Where the covariates are measured from, in words; nothing if there are none."""
        text = "The parameters hold at the reference conditions: each covariate's mean or first category."
        return [text] if self else []

    @property
    def columns(self) -> list[str]:
        """The columns that are used."""
        return [term.column if isinstance(term, Term) else column_of(str(term)) for term in self.given]

    @property
    def labels(self) -> list[str]:
        """The terms as a user would write them."""
        return [
            term
            if isinstance(term, str)
            else f"{term.transform}({term.column})"
            if term.transform
            else term.column
            for term in self.given
        ]

    @property
    def spreads(self) -> list[float]:
        """The typical size of each column of the design."""
        return [term.spread for term in self.terms for _ in term.names]

    def to_json(self) -> list[str | dict[str, object]]:
        """The terms as plain data."""
        return [asdict(term) if isinstance(term, Term) else term for term in self.given]

    def fitted_to(self, fleet: _Data) -> "Covariates":
        """The covariates with their centres and levels taken from this fleet."""
        fitted = Covariates(
            [term if isinstance(term, Term) else _learn(str(term), fleet) for term in self.given]
        )
        if fitted:
            design = fitted.design(fleet)[fleet.interval_ends] / fitted.spreads
            gram = np.atleast_2d(np.cov(design.T)) if len(design) > 1 else np.zeros((1, 1))
            if len(set(fitted.names)) < len(fitted.names) or np.linalg.eigvalsh(gram)[0] < 1e-9:
                raise DataError(
                    f"{fleet.source}: the effects of {listed(fitted.columns)} cannot be told apart, as one "
                    "is constant or follows from the others. Leave one out."
                )
        return fitted

    def _refuse_unknown(self, conditions: Conditions) -> None:
        if unknown := [name for name in conditions if name not in self.columns]:
            known = f"Its covariates are {listed(self.columns)}." if self else "Fit it with covariates first."
            raise DataError(f"The model has no covariate {unknown[0]!r} to set. {known}")

    def design(self, fleet: _Data, conditions: Conditions | None = None) -> Array:
        """One row per reading. ``conditions`` replace the fleet's own values, which it then need not have."""
        conditions = dict(conditions or {})
        self._refuse_unknown(conditions)
        blocks, needed = [np.zeros((len(fleet.rows), 0))], np.zeros(len(fleet.rows), dtype=bool)
        needed[fleet.interval_ends] = needed[fleet.last] = True
        for term in self.terms:
            if term.column in conditions:
                blocks.append(np.repeat(Covariates([term])._coded(conditions)[None], len(needed), axis=0))
                continue
            if term.column not in fleet.covariates:
                raise DataError(
                    f"{fleet.source} has no column {term.column!r}, which the fit uses as a covariate. Add "
                    "it, with the conditions under which each reading was reached."
                )
            table = fleet.columns
            block = term.code(table)
            remedy = "Give the conditions on every row that ends an interval."
            table.refuse(
                needed & np.isnan(block).any(axis=1), term.column, "the covariate is missing", remedy
            )
            blocks.append(np.nan_to_num(block))
        return np.hstack(blocks)

    def at(self, conditions: Conditions) -> Array:
        """One row of the design, for stated conditions."""
        self._refuse_unknown(conditions)
        return self._coded(conditions)

    def _coded(self, conditions: Conditions) -> Array:
        if missing := [column for column in self.columns if pd.isna(conditions.get(column))]:
            raise DataError(
                f"The conditions lack {listed(missing)}. Give a value for each covariate (conditions=, --at)."
            )
        table = Columns(pd.DataFrame([dict(conditions)], index=[1]), "the conditions")
        return np.concatenate([np.zeros(0), *(term.code(table)[0] for term in self.terms)])


def _learn(text: str, fleet: _Data) -> Term:
    call = None if text in fleet.covariates else _CALL.fullmatch(text)
    transform, column = call.groups() if call else ("", text)
    column = next((name for name in fleet.covariates if name.casefold() == column.casefold()), column)
    if column not in fleet.covariates:
        have = (
            f"It has {listed(fleet.covariates.columns, 12)}"
            if len(fleet.covariates.columns)
            else "It has none"
        )
        raise DataError(
            f"{fleet.source} has no covariate {column!r}. {have}; add the column, or name another."
        )
    values = fleet.covariates[column].iloc[fleet.interval_ends]
    # Mostly numbers means numbers with a slip, which must be reported and not become a category.
    numeric = values.dtype.kind in "iuf" or pd.to_numeric(values, errors="coerce").notna().mean() > 0.5
    if transform == "category" or (
        not transform and (isinstance(values.dtype, pd.CategoricalDtype) or not numeric)
    ):
        levels = sorted(_labels(values).dropna().unique())
        if not 2 <= len(levels) <= 50:
            raise DataError(
                f"{fleet.source}: the category {column!r} has {len(levels):,} level(s), and needs 2 to 50. "
                "Leave it out, merge levels, or use random effects (unit_effects=True)."
            )
        return Term(column, "category", levels=levels)
    coded = pd.Series(Term(column, transform).code(fleet.columns)[fleet.interval_ends, 0])
    if not coded.max() > coded.min():
        raise DataError(
            f"{fleet.source}: the covariate {column!r} never changes, so its effect is unknown. Leave it out."
        )
    return Term(column, transform, float(coded.mean()), float(coded.std()))
