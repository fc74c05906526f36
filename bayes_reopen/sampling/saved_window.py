"""A window in a saved fit: its tables as groups, and the rest as the summary's `data`."""

import dataclasses
import datetime as dt
from typing import Any

import pandas as pd
import xarray as xr

from bayes_reopen._dates import optional_date
from bayes_reopen.data.counts import Account
from bayes_reopen.data.faults import Adjustment
from bayes_reopen.data.policies import Spell
from bayes_reopen.modelling.window import Reporting, Window
from bayes_reopen.observation.diseases import Disease, find_disease


def described(window: Window) -> dict[str, Any]:
    places = None if window.places is None else window.places.to_dict("index")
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
        "adjustments": [item._asdict() for item in window.adjustments],
        "reporting": dataclasses.asdict(window.reporting),
        "policies": [spell._asdict() for spell in window.policies],
        "places": places,
        "account": window.account and window.account._asdict(),
        "disease": dataclasses.asdict(window.disease),
        "disease_assumed": window.assumed,
    }


def groups_of(window: Window) -> dict[str, xr.Dataset]:
    table = pd.concat([window.table, window.later]).rename_axis("date")
    groups = {"constant_data": xr.Dataset.from_dataframe(table)}
    if window.by_group:
        labels = list(next(iter(window.by_group.values())))
        groups["data_by_group"] = xr.Dataset(
            {name: (("date", "group"), rows.to_numpy()) for name, rows in window.by_group.items()},
            {"date": window.table.index.to_numpy(), "group": labels},
        )
    return groups


def restored(tree: xr.DataTree, summary: dict[str, Any]) -> Window:
    """Release 0.1 saved no reporting, policies or groups. Up to 0.2, all was of COVID-19."""
    data, table = summary["data"], tree["constant_data"].to_dataset().to_dataframe()
    inside, places = table.index <= data["end"], None
    by_group = tree["data_by_group"].data_vars if "data_by_group" in tree.children else {}
    reporting: dict[str, Any] = {
        k: tuple(v) if isinstance(v, list) else v for k, v in data.get("reporting", {}).items()
    }
    if data.get("places"):
        places = pd.DataFrame.from_dict(data["places"], orient="index")
        places = places.astype(dict.fromkeys(("population", "latitude", "longitude"), float))
    return Window(
        region=summary["region"],
        key=data["key"],
        source=data["source"],
        table=table.loc[inside, data["series"]],
        later=table[~inside],
        adjustments=tuple(
            Adjustment(dt.date.fromisoformat(item["date"]), item["series"], item["what"])
            for item in data["adjustments"]
        ),
        population=data["population"],
        reopen=optional_date(data["reopen"], "reopen"),
        lockdown=optional_date(data["lockdown"], "lockdown"),
        density=data["density"],
        reporting=Reporting(**reporting),
        policies=tuple(
            Spell(**item | {key: optional_date(item[key], key) for key in ("start", "end")})
            for item in data.get("policies", ())
        ),
        by_group={str(name): pd.DataFrame(values.to_pandas()) for name, values in by_group.items()},
        places=places,
        disease=Disease(**data["disease"]) if "disease" in data else find_disease(),
        account=Account(**data["account"]) if data.get("account") else None,
        assumed=data.get("disease_assumed", False),
    )
