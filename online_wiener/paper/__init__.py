"""The numerical experiments of Vakili, Mazo Jr. and Mohajerin Esfahani (arXiv:2504.05490)."""
