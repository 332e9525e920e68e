import os
from pathlib import Path

# Compiled kernels go beside pytest's own cache, not into the user's.
os.environ["XDG_CACHE_HOME"] = str(Path(__file__).parents[1] / ".pytest_cache" / "kernels")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
