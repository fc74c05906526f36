"""Grammar that messages in every layer share."""


def counted(count: float, noun: str) -> str:
    """Such as "1 day" or "1,200 days"."""
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"
