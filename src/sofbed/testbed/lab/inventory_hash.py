"""Selects the settings of an inventory that can change results.

A results folder stores their hash, and a campaign resumes only on a lab with the same hash.
`docs/labs.md` gives the rule for users.
"""

from collections.abc import Mapping
from typing import ClassVar

from sofbed.field_types import Section

_SIGNIFICANT_DIGITS = 12  # so that "5ms" and "0.005s" are equal despite rounding


class InventorySection(Section):
    """A section of an inventory that declares which of its keys can change results.

    Each key must be in exactly one of the three lists, and a test checks that.
    """

    hashed_keys: ClassVar[tuple[str, ...]] = ()
    # These hold an address. It matters whether the key is set, but not what its value is.
    keys_hashed_by_presence: ClassVar[tuple[str, ...]] = ()
    unhashed_keys: ClassVar[tuple[str, ...]] = ()

    def hashed_settings(self) -> dict[str, object]:
        """Return the settings that can change results, as JSON data.

        A key that has its default is left out. So a key that a later version adds, with a
        default, does not change the hash of an existing inventory.
        """
        settings: dict[str, object] = {}
        for key, field in type(self).model_fields.items():
            if key in self.unhashed_keys:
                continue
            value = getattr(self, key)
            if key in self.keys_hashed_by_presence:
                if value is not None:
                    settings[key] = True
                continue
            data = _as_json_data(value)
            default = field.get_default(call_default_factory=True)
            if field.is_required() or data != _as_json_data(default):
                settings[key] = data
        return settings


def _as_json_data(value: object) -> object:
    if isinstance(value, InventorySection):
        return value.hashed_settings()
    if isinstance(value, Mapping):
        return {str(key): _as_json_data(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [_as_json_data(item) for item in value]
    if value is None or isinstance(value, bool):
        return value
    if isinstance(value, int | float):
        return f"{value:.{_SIGNIFICANT_DIGITS}g}"
    return str(value)
