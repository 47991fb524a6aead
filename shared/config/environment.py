"""In a configuration file, a value that is exactly `${NAME}` comes from the environment."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from shared.config.document import Document
from shared.config.errors import DocumentError, KeyPath

_VARIABLE = re.compile(r"\$\{([A-Za-z_][A-Za-z0-9_]*)\}")


def with_variables(document: Document, environment: Mapping[str, str]) -> Document:
    """Raises DocumentError for each variable that is not set."""
    errors = []
    done: dict[int, Any] = {}  # What aliases share stays shared, and is visited once.

    def fill(data: Any, path: KeyPath) -> Any:
        if isinstance(data, str) and (variable := _VARIABLE.fullmatch(data)):
            if variable[1] not in environment:
                errors.append(document.error(path, f"the variable {variable[1]} is not set"))
            return environment.get(variable[1])
        if isinstance(data, dict) and id(data) not in done:
            done[id(data)] = {key: fill(value, (*path, key)) for key, value in data.items()}
        elif isinstance(data, list) and id(data) not in done:
            done[id(data)] = [fill(value, (*path, index)) for index, value in enumerate(data)]
        return done.get(id(data), data)

    filled = replace(document, data=fill(document.data, ()))
    DocumentError.raise_all(errors)
    return filled
