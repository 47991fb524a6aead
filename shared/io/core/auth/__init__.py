"""Who may call us and whom we may call: TLS, token verification and the allow-list."""
