import subprocess
import sys


def test_the_table_loads_without_the_planners_heavy_libraries():
    script = "import sys, online_wiener.planning.table; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], check=True, capture_output=True).stdout
    assert not {b"numba", b"scipy", b"shapely", b"pyproj"} & set(loaded.split())
