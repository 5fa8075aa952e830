"""Dynamic basis statistics: the Φ̄ and M of Theorem 3.2. docs/affine.md derives them."""
