"""The SBI's messages as plain values: JSON types, headers, problems and multipart."""
