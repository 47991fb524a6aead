"""The reader of every YAML or JSON file that users write, and the configuration's keys."""

from shared.config.document import Document
from shared.config.errors import DocumentError

__all__ = ["Document", "DocumentError"]
