"""Settings that a release stored, in the form that the same call has now."""

from typing import Any


def as_now(stored: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """The `stored` settings, ready to be compared with those of a run `now`."""
    left_out = {name: None for name, value in now["parameters"].items() if value is None}
    parameters = left_out | stored["parameters"]
    # A pop_size that was left out stood as 100: with this flag in 0.2.0, and with none in 0.1.0.
    is_flagged = parameters.pop("sized_by_budget", False)
    may_be_left_out = stored["versions"]["jaxmoea"] == "0.1.0" and "pop_size" in left_out
    if is_flagged or (may_be_left_out and parameters["pop_size"] == 100):
        plan = {"pop_size": 100} | stored.get("plan", {})
        return stored | {"parameters": parameters | {"pop_size": None}, "plan": plan}
    return stored | {"parameters": parameters}
