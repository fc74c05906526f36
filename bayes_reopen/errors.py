"""The one exception that means the caller must change something, and how it names an option."""


class InputError(ValueError):
    """Bad input. The message names the cause and the remedy."""


class _Flags:
    def __getattr__(self, argument: str) -> str:
        return "--" + argument.rstrip("_").replace("_", "-")


# The one place below `cli/` that knows flags: `flag.date_order` is that argument's flag.
flag = _Flags()
