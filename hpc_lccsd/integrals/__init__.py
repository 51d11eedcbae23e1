"""Two-electron integrals in factored form."""
