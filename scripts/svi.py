"""SVI against NUTS on the papers' regions: is it close, and does it warn when it is not?"""

from collections import Counter

from scripts import studies
from scripts.publish import ROOT, publish, table


def main() -> None:
    rows = []
    studied = {name: name for name in ("qsir", "sirsdl", "new-york")} | {"counties": "sirsdl"}
    for study, model in studied.items():
        tally: Counter[str] = Counter()
        for folder in sorted((ROOT / "out" / study / f"{model}-svi").iterdir()):
            svi = studies.summary(study, f"{model}-svi", folder.name)
            if not studies.folder(study, model, folder.name).exists():
                tally[f"Not compared, {'no warning' if svi['converged'] else 'warned'}"] += 1
                continue
            nuts = studies.fit(study, model, folder.name)
            name = svi["derived"][0]
            ours, best = svi["estimates"][name], nuts.summary["estimates"][name]
            shift = abs(ours["q50"] - best["q50"]) / float(nuts.posterior[name].std())
            width = (ours["q95"] - ours["q05"]) / (best["q95"] - best["q05"])
            close = "Close" if shift <= 0.5 and 0.7 <= width <= 1.3 else "Off"
            tally[f"{close}, {'no warning' if svi['converged'] else 'warned'}"] += 1
        kinds: tuple[str, ...] = (
            "Close, no warning",
            "Close, warned",
            "Off, warned",
            "Off, no warning",
        )
        kinds += ("Not compared, no warning", "Not compared, warned")
        rows.append({"Fits": study} | {kind: tally[kind] for kind in kinds})
    publish("docs/validation.md", "svi", table(rows))


if __name__ == "__main__":
    main()
