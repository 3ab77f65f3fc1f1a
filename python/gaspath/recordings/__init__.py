"""Whole flights, as a recorder holds them."""
