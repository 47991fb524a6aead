"""The reader of every YAML or JSON file that users write."""

from shared.documents.document import Document
from shared.documents.errors import DocumentError

__all__ = ["Document", "DocumentError"]
