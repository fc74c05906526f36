"""QSIR's labels and caveats."""

from bayes_reopen.modelling.about import About

ABOUT = About(
    title="QSIR",
    paper="Dandekar, Wang, Barbastathis and Rackauckas (2021)",
    labels={
        "cases_averted_vs_observed_pct": (
            "Cases averted, % of the observed total (paper's convention)"
        ),
        "cases_averted_vs_observed": "Cases averted from the observed total (paper's convention)",
        "q_drop_pct": "Largest drop in Q after reopening, %",
        "growth_rise": "Mean rise in daily growth rate from the change in Q",
        "cp_low": "Lowest Cp in the month after reopening",
        "cp_high": "Highest Cp in the month after reopening",
        "r0": "The model's own R on the first day",
        "growth_rate": "Growth rate of infections, per day",
        "r_from_growth": "R(t), from growth and the generation interval",
        "quarantine_strength": "Quarantine strength Q(t), per day",
        "covid_spread": "The paper's Cp(t)",
        "contact_rate": "Contact rate β",
        "recovery_rate": "Recovery rate γ",
        "quarantine_exit_rate": "Quarantine exit rate δ",
        "reopening_step": "Step in Q on the reopening day",
    },
    shown_rates=("growth_rate", "r_from_growth", "covid_spread"),
    caveats=(
        "The data fix the growth rate β·S/N − γ − Q(t), and hardly β and Q apart. The answer "
        "rests on the growth rate. R(t) follows from it and from the disease's generation "
        "interval. The level of Q, its drop in per cent, "
        "and Cp depend on the prior for β.",
        "Q(t) absorbs everything that changes growth: behaviour, season and imports "
        "as well as policy.",
    ),
)
