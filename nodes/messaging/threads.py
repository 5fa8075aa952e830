"""The limit on the threads of linear algebra in the nodes' processes."""

ONE_BLAS_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
"""Environment variables. The nodes share the cores, and idle BLAS threads would spin on them."""
