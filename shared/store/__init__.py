"""Versioned records with due times."""
