"""The public functions. Each joins the layers below it, from a user's arguments to a result."""
