"""How a record that is written again may differ from the one that was saved."""


def without_blank_parts(written, saved):
    """A part that is all defaults means the same whether it is left out or written as {}."""
    if isinstance(written, list):
        return [without_blank_parts(*pair) for pair in zip(written, saved, strict=True)]
    if isinstance(written, dict):
        return {
            name: without_blank_parts(value, saved[name])
            for name, value in written.items()
            if value != {} or name in saved
        }
    return written
