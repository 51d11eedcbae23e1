"""Angular-momentum algebra."""
