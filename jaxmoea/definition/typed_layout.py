"""The name by which tables.py asks whether a layout `is_typed`."""

from typing import Any

from jaxmoea.definition.layout import Layout


class _IsTyped(type):
    def __instancecheck__(cls, layout: Any) -> bool:
        return isinstance(layout, Layout) and layout.is_typed


TypedLayout: Any = _IsTyped("TypedLayout", (), {})
