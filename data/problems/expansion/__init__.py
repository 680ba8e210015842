"""Distribution expansion: tables and arrays."""
