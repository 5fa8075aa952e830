import sys
from importlib import import_module

from threadpoolctl import threadpool_limits

for name in sys.argv[1:] or ["simulated", "paper", "lake", "spikes"]:
    module = import_module(f"benchmarks.accuracy.{name}")
    with threadpool_limits(1):
        module.main()
