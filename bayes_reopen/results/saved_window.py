"""A window of data as a fit saves it: its tables as groups, and the rest in the summary."""

import dataclasses
import datetime as dt
from typing import Any

import pandas as pd
import xarray as xr

from bayes_reopen._arguments import optional_date
from bayes_reopen.data.completeness import Completeness
from bayes_reopen.data.notices import Account, Adjustment
from bayes_reopen.data.policies import Spell
from bayes_reopen.modelling.window import Reporting, Window
from bayes_reopen.observation.diseases import Disease, find_disease

# What summary.json holds under the key "data".
Description = dict[str, Any]


def described_window(window: Window) -> Description:
    """Return everything about a window except its tables of counts."""
    reporting = dataclasses.asdict(window.reporting)
    reporting["followers"] = reporting.pop("secondary")  # its saved key
    return {
        "source": window.source,
        "key": window.key,
        "start": window.start,
        "end": window.end,
        "reopen": window.reopen,
        "lockdown": window.lockdown,
        "population": window.population,
        "density": window.density,
        "series": list(window.table),
        "adjustments": [adjustment._asdict() for adjustment in window.adjustments],
        "reporting": reporting,
        "policies": [spell._asdict() for spell in window.policies],
        "places": None if window.places is None else window.places.to_dict("index"),
        "account": window.account and window.account._asdict(),
        "disease": dataclasses.asdict(window.disease),
        "disease_assumed": window.assumed,
        "warnings": list(window.warnings),
        "policy_account": window.policy_account and window.policy_account._asdict(),
        "completeness": {
            series: dataclasses.asdict(completeness)
            for series, completeness in window.completeness.items()
        },
    }


def groups_of(window: Window) -> dict[str, xr.Dataset]:
    """Return a window's tables of counts, including any reports after its end, as groups."""
    table = pd.concat([window.table, window.later]).rename_axis("date")
    groups = {"constant_data": xr.Dataset.from_dataframe(table)}
    by_group = {"data_by_group": window.by_group, "covariates": window.covariates}
    for group, tables in by_group.items():
        if tables:
            labels = list(next(iter(tables.values())).columns)
            dims = ("date", "group")
            variables = {name: (dims, values.to_numpy()) for name, values in tables.items()}
            coords = {"date": window.table.index.to_numpy(), "group": labels}
            groups[group] = xr.Dataset(variables, coords)
    return groups


def restored(tree: xr.DataTree, region: str, data: Description) -> Window:
    """Return the window that `groups_of` and `described_window` saved.

    Release 0.1 saved no reporting, policies or groups, and up to 0.2 every fit was of COVID-19.
    """
    table = tree["constant_data"].to_dataset().to_dataframe()
    was_fitted = table.index <= data["end"]
    return Window(
        region=region,
        key=data["key"],
        source=data["source"],
        table=table.loc[was_fitted, data["series"]],
        later=table[~was_fitted],
        adjustments=tuple(_adjustment(saved) for saved in data["adjustments"]),
        population=data["population"],
        reopen=optional_date(data["reopen"], "reopen"),
        lockdown=optional_date(data["lockdown"], "lockdown"),
        density=data["density"],
        reporting=_reporting(data.get("reporting", {})),
        policies=tuple(_spell(saved) for saved in data.get("policies", ())),
        by_group=_tables(tree, "data_by_group"),
        covariates=_tables(tree, "covariates"),
        places=_places(data),
        disease=Disease(**data["disease"]) if "disease" in data else find_disease(),
        account=_account(data.get("account")),
        assumed=data.get("disease_assumed", False),
        warnings=tuple(data.get("warnings", ())),
        policy_account=_account(data.get("policy_account")),
        completeness={
            series: Completeness.from_saved(saved)
            for series, saved in data.get("completeness", {}).items()
        },
    )


def _adjustment(saved: dict[str, str]) -> Adjustment:
    return Adjustment(dt.date.fromisoformat(saved["date"]), saved["series"], saved["what"])


def _spell(saved: dict[str, Any]) -> Spell:
    dates: dict[str, Any] = {key: optional_date(saved[key], key) for key in ("start", "end")}
    return Spell(**saved | dates)


def _account(saved: dict[str, Any] | None) -> Account | None:
    return Account(**saved) if saved else None


def _reporting(saved: dict[str, Any]) -> Reporting:
    fields: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in saved.items()
    }
    fields["secondary"] = fields.pop("followers", ())
    return Reporting(**fields)


def _tables(tree: xr.DataTree, group: str) -> dict[str, pd.DataFrame]:
    if group not in tree.children:
        return {}
    variables = tree[group].data_vars
    return {str(series): pd.DataFrame(counts.to_pandas()) for series, counts in variables.items()}


def _places(data: Description) -> pd.DataFrame | None:
    if not data.get("places"):
        return None
    places = pd.DataFrame.from_dict(data["places"], orient="index")
    places = places.astype({"population": float, "latitude": float, "longitude": float})
    if "key" not in places:  # in release 0.2, a region of JHU's files went by its name
        places["key"] = places.index if data["source"].startswith("JHU CSSE") else ""
    return places
