"""Capacitor placement: tables and arrays."""
