"""The default route from readings to a fit."""

import copy
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import NoReturn, Self, cast

import numpy as np
import pandas as pd

from bayesdeg.auto import readings
from bayesdeg.auto.fit import AutoFit
from bayesdeg.auto.forecast import DEPENDENCE
from bayesdeg.auto.hints import unused_columns
from bayesdeg.auto.weighing import weigh
from bayesdeg.core.forecast import Forecast
from bayesdeg.core.policy import MaintenancePolicy
from bayesdeg.core.random_thresholds import is_random
from bayesdeg.core.section import Section
from bayesdeg.core.threshold import Limits, ThresholdLike, resolve_threshold
from bayesdeg.data.columns import announce
from bayesdeg.data.covariates import CovariateNames, Covariates
from bayesdeg.data.fleet import Fleet
from bayesdeg.data.lifetimes import Lifetimes
from bayesdeg.data.scale import Scale
from bayesdeg.errors import BayesdegWarning, DataError
from bayesdeg.inference.fit import Fit
from bayesdeg.inference.model import Model
from bayesdeg.inference.priors import Priors
from bayesdeg.inference.sampling import Sampling
from bayesdeg.inference.scales import ScaleLike, ScaleSetting
from bayesdeg.inference.selection import choose_model, make_model
from bayesdeg.inference.specification import Observations
from bayesdeg.inference.wear import WearFit, WearModel, as_fleet
from bayesdeg.numerics.compiled import Array, Seed


def auto_fit(
    fleet: Fleet | Lifetimes,
    threshold: Limits | None = None,
    *,
    failures: Lifetimes | None = None,
    covariates: CovariateNames | None = None,
    scale: ScaleLike = None,
    random_seed: Seed = None,
    draws: int | None = None,
    sampler: str | None = None,
    cores: int | None = None,
    progressbar: bool = True,
) -> AutoFit:
    """Fit a fleet without naming a model, as ``bayesdeg plan`` does.

    The `AdaptiveModel` and the best of the papers' models are weighed by how well they forecast, and plans
    come from their mixture. Where the fleet's own record shows that such plans would have been late, they are
    tightened. Several indicators get the bivariate gamma process if it fits, and otherwise a mixture each.

    Parameters
    ----------
    fleet : Fleet
        The readings. Failure times alone get the model that `choose_model` picks.
    threshold : float, pair, mapping or str, optional
        The reading at which a unit has failed, as in `plan_interventions`. It is kept for later plans.
    failures : Lifetimes, optional
        Failure times of the units.
    covariates, scale : optional
        As in `GammaModel`, for every model that is tried.
    random_seed, draws, sampler, cores, progressbar : optional
        As in ``Model.fit``.

    Returns
    -------
    AutoFit
        A `Fit`, which plans, saves and loads like any other. Print it to see the weights.

    Examples
    --------
    >>> import bayesdeg as bd
    >>> fit = bd.auto_fit(bd.load_dataset("alloy_a"), threshold=1.6 / 0.9, random_seed=1)
    >>> bd.plan_interventions(fit)["status"].value_counts().to_dict()
    {'past_limit': 12, 'ok': 9}
    """
    data = as_fleet(fleet, failures)
    if is_random(threshold):
        raise DataError("auto_fit takes a fixed threshold. For a random one, use GammaModel.")
    if threshold is not None and not (isinstance(threshold, str) and threshold == data.schema.threshold):
        data = _with_limits(data, threshold)
    model = AutoModel(covariates=covariates, scale=scale)
    fit = model.fit(
        data, random_seed=random_seed, draws=draws, sampler=sampler, cores=cores, progressbar=progressbar
    )
    return cast(AutoFit, fit)


def _with_limits(fleet: Fleet, threshold: Limits) -> Fleet:
    """The fleet with this threshold as its own."""
    limits = fleet.scale.to_reading(resolve_threshold(fleet, threshold).limits)
    if not isinstance(threshold, str | Mapping | pd.Series) or (
        isinstance(threshold, str) and threshold not in fleet.covariates and not np.ptp(limits)
    ):
        limit = tuple(limits[0].tolist()) if limits.ndim > 1 else float(limits[0])
        return replace(fleet, thresholds=None, schema=replace(fleet.schema, limit=limit, threshold=None))
    name = threshold if isinstance(threshold, str) else "threshold"
    return replace(fleet, thresholds=limits, schema=replace(fleet.schema, limit=None, threshold=name))


class AutoModel(WearModel):
    """What `auto_fit` fits, for functions that take a model, such as `backtest` and `plan_by_group`.

    The method "mle" leaves each of the weighed models at its reference estimate.

    Parameters
    ----------
    covariates, scale : optional
        As in `GammaModel`, for every model that is tried.
    weighing : mapping, optional
        What a fit found, as in its ``model.settings()``. Fitting replaces it.
    priors : None
        Priors belong to one model, so name that.
    """

    kind = "auto"
    fit_class = AutoFit
    sampling = Sampling(sampler="fast")

    def __init__(
        self,
        *,
        covariates: CovariateNames | None = None,
        scale: ScaleLike = None,
        weighing: Mapping[str, object] | None = None,
        priors: Priors | None = None,
    ) -> None:
        if priors:
            self._no_single_model()
        super().__init__()
        self.scale, self.covariates, self.weighing = (
            ScaleSetting.parse(scale),
            Covariates(covariates),
            weighing,
        )

    def __repr__(self) -> str:
        return f"<AutoModel: {self.describe()}>"

    def _no_single_model(self, *arguments: object, **options: object) -> NoReturn:
        raise DataError(
            "An automatic fit weighs several models, so has no priors, graph or likelihood of its own. Use "
            "one of fit.members, or name a model, such as AdaptiveModel."
        )

    default_priors = graph = unit_log_likelihood = estimate = process = replicate = _no_single_model

    @property
    def depends_on_age(self) -> bool:
        """The adaptive model's rate has a curve in age."""
        return True

    def describe(self) -> str:
        """The model in a few words."""
        covariates = f" with covariates ({', '.join(self.covariates.labels)})" if self.covariates else ""
        return f"Automatic mixture of models{covariates}{self.scale.describe()}"

    def prepare(self, data: Observations, failures: Lifetimes | None = None) -> Fleet:
        """A fleet of any number of indicators on the model's scale, with any failure times joined to it."""
        fleet = as_fleet(data, failures)
        if np.size(self.scale.power or 1.0) not in (1, len(fleet.indicators)):
            raise DataError(
                f"{fleet.source} has {len(fleet.indicators)} indicator(s). Give one scale, or one each."
            )
        return fleet if self.scale.power is None else fleet.on_scale(Scale(fleet.direction, self.scale.power))

    def bind(self, data: Observations, failures: Lifetimes | None = None) -> tuple[Self, Fleet]:
        """As `Specification.bind`. An estimated scale is that on which each indicator wears steadily."""
        model, fleet = copy.copy(self), self.prepare(data, failures)
        if self.scale.power is None:
            steady = make_model("wiener", unit_effects=True, scale="estimate")
            found = [
                steady.bind(readings.indicator(fleet, at))[1].power for at in range(len(fleet.indicators))
            ]
            model.scale = ScaleSetting(Scale(power=tuple(found)).power, True)
            fleet = model.prepare(fleet)
        model.covariates = self.covariates.fitted_to(fleet)
        return model, fleet

    def reference_fit(self, data: Fleet, method: str, unused: list[str]) -> Fit[Fleet]:  # type: ignore[override]
        """The mixture of the members' reference fits."""
        return self._fit(data, None)

    def posterior(self, data: Observations, asked: Sampling, fall_back: bool = True) -> Fit[Fleet]:
        """The mixture of the members' posteriors."""
        return self._fit(data, asked)

    def _fit(self, data: Observations, sampling: Sampling | None) -> AutoFit:
        model, fleet = self.bind(data)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BayesdegWarning)  # The notes and the verdict carry them.
            sole, reasons = model._sole_fit(fleet, sampling)
            members, notes = ([sole], list(sole.notes)) if sole else ([], [])
            rows: dict[str, list[float]] = {}
            indicators: list[tuple[float, float | None]] = []
            for at, name in enumerate(() if sole else fleet.indicators):
                alone = readings.indicator(fleet, at)
                found = weigh(alone, model.covariates, sampling)
                members += found.fits
                indicators.append((found.weight, found.idle))
                ranked = sorted(found.rows.items(), key=lambda row: (-row[1][3], -row[1][2]))
                rows |= {text if alone is fleet else f"{name}: {text}": row for text, row in ranked}
                notes += [*found.notes, *unused_columns(alone, model.covariates)]
                notes += [note for fit in found.fits[1:] for note in fit.notes]
        if any(weight > 0.5 for weight, _ in indicators):
            reasons.append(
                "Beyond the levels and ages seen, the adaptive model keeps at least half the weight."
            )
        first = int(bool(indicators) and indicators[0][0] > 0.5)
        model.weighing = {"indicators": indicators, "rows": rows, "reasons": reasons, "lead": first}
        announce(said := tuple(dict.fromkeys(notes)))
        lead = members[first]
        return AutoFit(
            fleet,
            lead.method,
            lead.idata,
            lead.estimate,
            said,
            lead.priors,
            model=model,
            members=tuple(members),
        )

    def _sole_fit(self, fleet: Fleet, sampling: Sampling | None) -> tuple[Fit | None, list[str]]:
        """The one model that these data call for, if they do, and the reasons."""
        scale, count = self.scale.to_json(), len(fleet.indicators)
        if (
            count == 1
            and fleet.failures is not None
            and (fleet.schema.limits is None or len(fleet.steps) < 5)
        ):
            choice = choose_model(
                fleet, covariates=self.covariates.given or None, scale=scale, threshold=fleet.schema.limit
            )
            model = choice.model
            reasons = ["The adaptive model needs a known threshold and enough readings.", *choice.reasons]
        elif count == 1:
            return None, []
        else:
            model = make_model("bivariate", scale=scale if count == 2 else None)
            if why := "it takes no covariates" if self.covariates else _misfit(model, fleet):
                return None, [f"The bivariate gamma process is not used: {why}.", DEPENDENCE][count > 2 :]
            reasons = ["The bivariate gamma process passes its checks on these readings, so is used."]
        return model.posterior(fleet, sampling) if sampling else model.fit(
            fleet, "em" if count > 1 else "mle"
        ), reasons

    def report_sections(
        self, fit: WearFit, plan: pd.DataFrame, forecast: Forecast, **options: object
    ) -> list[Section]:
        """The learnt rate of each indicator, or the sections of a sole member."""
        shown = cast(AutoFit, fit).adaptive or fit.members
        pairs = [(part, part.model) for part in cast(list[WearFit], shown)]
        return [
            section
            for part, model in pairs
            for section in model.report_sections(part, plan, forecast, **options)
        ]

    def cheapest_policy(self, fit: WearFit, threshold: ThresholdLike, **costs: Array) -> MaintenancePolicy:
        """The cheapest policy under the best gamma process."""
        if len(fit.data.indicators) > 1:
            raise DataError(
                "The cheapest policy is worked out for one indicator. Choose one with --value, or leave out "
                "the costs."
            )
        gamma = cast(WearFit, fit.of_kind("gamma"))
        policy = gamma.model.cheapest_policy(gamma, threshold, **costs)
        return replace(
            policy, notes=(f"The policy rests on one model: {gamma.model.describe()}.", *policy.notes)
        )


def _misfit(model: Model, fleet: Fleet) -> str:
    """Why a model does not fit, as its quick reference fit shows; or nothing."""
    if against := int((fleet.steps.wear < 0).sum()):
        return f"{against:,} increments go against the trend"
    try:
        checks = model.fit(fleet, "moments").diagnose().checks
    except DataError as error:
        return str(error).partition(". ")[0]
    failed = [check.name for check in checks if not check.passed]
    return f"it does not reproduce the data ({', '.join(failed)})" if failed else ""
