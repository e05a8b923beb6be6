"""The error for a setting that is found to be wrong after the file has been parsed."""

from sofbed.errors import InputError
from sofbed.yamlfile import KeyPath


class SettingError(InputError):
    """An error in the setting at `key_path`. Whoever catches it adds the file and the line."""

    def __init__(self, key_path: KeyPath, cause: str) -> None:
        super().__init__(cause)
        self.key_path = key_path
