"""The New York model's labels and caveats."""

from bayes_reopen.modelling.about import About, Claim

ABOUT = About(
    title="New York model",
    paper="Hoffman (2020)",
    labels={
        "extra_deaths_50": "Extra deaths from relaxing by 50%",
        "extra_deaths_50_pct": "Extra deaths from relaxing by 50%, %",
        "deaths_relaxed_0": "Deaths by the horizon, not relaxed",
        "deaths_relaxed_50": "Deaths by the horizon, relaxed by 50%",
        "deaths_relaxed_75": "Deaths by the horizon, relaxed by 75%",
        "r0": "Basic reproduction number R₀, without season",
        "peak_r": "Peak reproduction number",
        "r_before_lockdown": "Reproduction number on the eve of lockdown",
        "undocumented_transmission_pct": "Transmission by undocumented infections, %",
        "season": "Seasonal factor χ(t)",
        "contact_rate": "Contact rate β",
        "transmission_rate": "Transmission rate ρ·β",
        "protection_rate": "Protection rate α",
        "leak_rate": "Leak rate ζ",
        "hospital_recovery_rate": "Hospital recovery rate λ",
        "recovery_change_rate": "Recovery change rate ε",
        "recovery_ratio": "Recovery ratio σ",
        "death_rate": "Death rate κ",
        "death_change_rate": "Death change rate ψ",
        "death_reduction": "Death reduction μ",
        "initial_exposed": "Initial exposed E(1)",
    },
    shown_rates=("season", "reproduction_number"),
    caveats=(
        "Relaxations lie after the data. Their effect follows from the model's structure (a faster "
        "leak out of protection, with behaviour, testing and treatment otherwise unchanged), and "
        "was not observed.",
        "The undocumented share and the other fixed values add no uncertainty unless you give "
        "them priors. The season is that of the United States.",
    ),
    claim=Claim(
        "Relaxing distancing in {region} by 50% on {reopen} would bring {effect} by {horizon} "
        "than keeping it."
    ),
)
