"""Array types, and what compiles loops and small products. No physics."""
